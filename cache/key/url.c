#include "cache/key/url.h"

#include "cache/base/address.h"

static bool is_host_char(char c) {
    static const bool members[256] = {['a' ... 'z'] = true, ['A' ... 'Z'] = true,
                                      ['0' ... '9'] = true, ['-'] = true,
                                      ['.'] = true,         ['_'] = true};
    return members[(uint8_t)c];
}

/* Whether it is all small letters, digits, '-' and '.', judged sixteen bytes at a time. */
static bool is_usual_host(struct text text) {
    typedef uint8_t chunk_t __attribute__((vector_size(16)));
    two_words unusual = {0};
    for (size_t at = 0; text.len >= 8 && at < text.len; at += 16) {
        chunk_t chunk = (chunk_t)(two_words){word_at(text.data + min_of(at, text.len - 8)),
                                             word_at(text.data + min_of(at + 8, text.len - 8))};
        unusual |= ~(two_words)((chunk - 'a' <= 25) | (chunk - '0' <= 9) | (chunk - '-' <= 1));
    }
    return text.len >= 8 && (unusual[0] | unusual[1]) == 0;
}

/* The length of the host that starts `text`, or 0 if there is none. */
static size_t host_length(struct text text) {
    size_t len = 0;
    if (text.len > 0 && text.data[0] == '[') {
        struct text rest = text_after(text, 1), inside = text_cut(&rest, ']');
        struct address address;
        bool valid = inside.len + 2 <= text.len && address_parse(inside, &address) &&
                     memchr(inside.data, ':', inside.len) != NULL;
        return valid ? inside.len + 2 : 0;
    }
    if (is_usual_host(text))
        return text.len;
    while (len < text.len && is_host_char(text.data[len]))
        len++;
    return len;
}

bool authority_parse_for(enum url_scheme scheme, struct text text, struct authority *authority) {
    struct text host = text_first(text, host_length(text));
    if (host.len == 0 || host.len > HOST_MAX || host.data[0] == '.')
        return false;
    struct text rest = text_after(text, host.len);
    if (host.data[host.len - 1] == '.')
        host.len--;
    if (host.data[host.len - 1] == '.')
        return false;
    uint64_t port = usual_port(scheme);
    if (rest.len > 0 && rest.data[0] != ':')
        return false;
    if (rest.len > 1 && !text_to_number(text_after(rest, 1), &port))
        return false;
    *authority = (struct authority){host, (uint16_t)port};
    return port > 0 && port <= UINT16_MAX;
}

static bool has_scheme(struct text text) {
    size_t len = 0;
    while (len < text.len && (is_host_char(text.data[len]) || text.data[len] == '+'))
        len++;
    return len > 0 && text_starts(text_after(text, len), TEXT("://"));
}

enum url_result url_parse_for(enum url_scheme wanted, struct text text, struct url *url) {
    const struct text scheme = scheme_text(wanted);
    if (!text_equal_nocase(text_first(text, scheme.len), scheme))
        return has_scheme(text) ? URL_OTHER_SCHEME : URL_MALFORMED;
    text = text_after(text, scheme.len);
    size_t len = 0;
    while (len < text.len && text.data[len] != '/' && text.data[len] != '?')
        len++;
    url->path = text_after(text, len);
    url->scheme = wanted;
    return authority_parse_for(wanted, text_first(text, len), &url->authority) ? URL_OK
                                                                               : URL_MALFORMED;
}

enum url_result url_parse_either(struct text text, struct url *url) {
    enum url_result result = url_parse(text, url);
    return result == URL_OTHER_SCHEME ? url_parse_for(SCHEME_HTTPS, text, url) : result;
}

struct text authority_bare_host(const struct authority *authority) {
    struct text host = authority->host;
    return host.data[0] == '[' ? (struct text){host.data + 1, host.len - 2} : host;
}

void put_host(struct builder *out, const struct url *url) {
    put_lower(out, url->authority.host);
    if (url->authority.port != usual_port(url->scheme)) {
        put(out, TEXT(":"));
        put_number(out, url->authority.port);
    }
}

void put_origin(struct builder *out, const struct url *url) {
    put(out, scheme_text(url->scheme));
    put_host(out, url);
}

void put_authority(struct builder *out, const struct authority *authority) {
    put_host(out, &(struct url){.authority = *authority});
}

void put_path(struct builder *out, struct text path) {
    if (path.len == 0 || path.data[0] != '/')
        put(out, TEXT("/"));
    put(out, path);
}

void put_url(struct builder *out, const struct url *url) {
    put_origin(out, url);
    put_path(out, url->path);
}

bool url_resolve(const struct url *base, struct text reference, struct builder *room,
                 struct url *url) {
    reference = text_cut(&reference, '#');
    if (text_starts(reference, TEXT("//"))) {
        put(room, text_first(scheme_text(base->scheme), scheme_text(base->scheme).len - 2));
        put(room, reference);
        reference = built(room);
    }
    if (has_scheme(reference))
        return url_parse_either(reference, url) == URL_OK && url->path.len <= TARGET_MAX;
    if (reference.len == 0 || room->overflowed)
        return false;
    struct text directory = without_query(base->path);
    while (reference.data[0] != '?' && directory.len > 0 && text_end(directory)[-1] != '/')
        directory.len--;
    put(room, reference.data[0] == '/' ? TEXT("") : directory);
    put(room, reference);
    *url = (struct url){base->authority, built(room), base->scheme};
    return !room->overflowed && room->len <= TARGET_MAX;
}

bool is_sound_target(struct text target) {
    for (size_t i = 0; i < target.len; i++)
        if ((uint8_t)target.data[i] <= ' ' || target.data[i] == '#' || target.data[i] == 0x7f)
            return false;
    return target.len <= TARGET_MAX;
}

static char take_decoded(struct text *rest) {
    const char *at = rest->data;
    bool escape = rest->len >= 3 && at[0] == '%' && hex_value(at[1]) >= 0 && hex_value(at[2]) >= 0;
    *rest = text_after(*rest, escape ? 3 : 1);
    return (char)(escape ? hex_value(at[1]) * 16 + hex_value(at[2]) : at[0]);
}

void put_decoded(struct builder *out, struct text escaped) {
    while (escaped.len > 0)
        put(out, (struct text){&(char){take_decoded(&escaped)}, 1});
}

/* Windows parts segments by backslashes too, and Java's servers ignore what follows a semicolon. */
bool path_may_climb(struct text path) {
    size_t len = 0, dots = 0;
    for (path = without_query(path); path.len > 0;) {
        char c = take_decoded(&path);
        bool ends_segment = c == '/' || c == '\\' || c == ';' || c == '?' || c == '#' || c == '\0';
        if (ends_segment && len == 2 && dots == 2)
            return true;
        len = ends_segment ? 0 : len + 1;
        dots = ends_segment ? 0 : dots + (c == '.');
    }
    return len == 2 && dots == 2;
}

static bool ends_in(const struct builder *out, struct text ending) {
    return out->len >= ending.len &&
           text_equal(text_after(built(out), out->len - ending.len), ending);
}

/* Leaves the slash that came before what it drops. */
static void drop_dot_segment(struct builder *out) {
    if (ends_in(out, TEXT("/."))) {
        out->len--;
    } else if (ends_in(out, TEXT("/.."))) {
        out->len = max_of(out->len - 3, 1);
        while (out->len > 1 && !ends_in(out, TEXT("/")))
            out->len--;
    }
}

bool is_surely_simplest(struct text path) {
    bool may_change = path.len > 0 && path.data[0] == '%';
    for (size_t i = 1; i < path.len; i++)
        may_change |= path.data[i] == '%' ||
                      (path.data[i - 1] == '/' && (path.data[i] == '/' || path.data[i] == '.'));
    return !may_change;
}

void put_simplest_path(struct builder *out, struct text path) {
    while (path.len > 0) {
        char c = take_decoded(&path);
        if (c == '/')
            drop_dot_segment(out);
        if (c != '/' || !ends_in(out, TEXT("/")))
            put(out, (struct text){&c, 1});
    }
    drop_dot_segment(out);
}
