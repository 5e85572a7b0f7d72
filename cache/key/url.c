#include "cache/key/url.h"

#include "cache/base/address.h"

static bool is_host_char(char c) {
    return is_letter(c) || is_digit(c) || c == '-' || c == '.' || c == '_';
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
    while (len < text.len && is_host_char(text.data[len]))
        len++;
    return len;
}

bool authority_parse(struct text text, struct authority *authority) {
    struct text host = text_first(text, host_length(text));
    if (host.len == 0 || host.len > HOST_MAX || host.data[0] == '.')
        return false;
    struct text rest = text_after(text, host.len);
    if (host.data[host.len - 1] == '.')
        host.len--;
    if (host.data[host.len - 1] == '.')
        return false;
    uint64_t port = HTTP_PORT;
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
    return len > 0 && text_equal(text_first(text_after(text, len), 3), TEXT("://"));
}

enum url_result url_parse(struct text text, struct url *url) {
    const struct text scheme = TEXT("http://");
    if (!text_equal_nocase(text_first(text, scheme.len), scheme))
        return has_scheme(text) ? URL_OTHER_SCHEME : URL_MALFORMED;
    text = text_after(text, scheme.len);
    size_t len = 0;
    while (len < text.len && text.data[len] != '/' && text.data[len] != '?')
        len++;
    url->path = text_after(text, len);
    return authority_parse(text_first(text, len), &url->authority) ? URL_OK : URL_MALFORMED;
}

struct text authority_bare_host(const struct authority *authority) {
    struct text host = authority->host;
    return host.data[0] == '[' ? (struct text){host.data + 1, host.len - 2} : host;
}

void put_authority(struct builder *out, const struct authority *authority) {
    put_lower(out, authority->host);
    if (authority->port != HTTP_PORT) {
        put(out, TEXT(":"));
        put_number(out, authority->port);
    }
}

void put_path(struct builder *out, struct text path) {
    if (path.len == 0 || path.data[0] != '/')
        put(out, TEXT("/"));
    put(out, path);
}

void put_url(struct builder *out, const struct url *url) {
    put(out, TEXT("http://"));
    put_authority(out, &url->authority);
    put_path(out, url->path);
}
