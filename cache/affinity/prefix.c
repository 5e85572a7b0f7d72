#include "cache/affinity/prefix.h"

#define SCHEME "http://"

size_t directories_of(struct text url, struct text directories[1 + PREFIX_DEPTH_MAX]) {
    size_t count = 0;
    url = text_first(url, URL_PREFIX_MAX);
    const char *first = memchr(url.data, '/', url.len);
    bool has_scheme = first != NULL && first > url.data &&
                      text_starts(text_between(first - 1, text_end(url)), TEXT("://"));
    for (size_t at = has_scheme ? (size_t)(first + 2 - url.data) : 0;
         at < url.len && url.data[at] != '?' && count <= PREFIX_DEPTH_MAX; at++)
        if (url.data[at] == '/')
            directories[count++] = text_first(url, at + 1);
    return count;
}

bool is_url_prefix(struct text text) {
    struct text directories[1 + PREFIX_DEPTH_MAX];
    size_t count = directories_of(text, directories);
    for (size_t i = 0; i < text.len; i++)
        if (text.data[i] <= ' ' || text.data[i] == 0x7f)
            return false;
    return text_starts(text, TEXT(SCHEME)) && stored_host(text).len > 0 && count > 0 &&
           directories[count - 1].len == text.len;
}

struct text stored_host(struct text stored_url) {
    struct text rest = text_after(stored_url, min_of(sizeof SCHEME - 1, stored_url.len));
    struct text authority = text_cut(&rest, '/');
    size_t end = authority.len;
    while (end > 0 && is_digit(authority.data[end - 1]))
        end--;
    return end > 0 && authority.data[end - 1] == ':' ? text_first(authority, end - 1) : authority;
}

const struct ruling *ruling_for_stored(const struct site_rules *rules, struct text stored) {
    struct text host = stored_host(stored);
    for (const struct site_rule *rule = rules->each;
         text_starts(host, TEXT("@")) && rule < rules->each + rules->count; rule++)
        if (text_equal(text_of(rule->ruling.group), text_after(host, 1)))
            return &rule->ruling;
    char room[URL_MAX];
    struct builder ours = BUILDER_ON(room);
    struct url url;
    if (url_parse(stored, &url) != URL_OK)
        return NULL;
    const struct ruling *ruling = ruling_for(rules, &url);
    put_stored_url(&ours, &url, ruling);
    return ruling->action == ACTION_CACHE && text_equal(built(&ours), stored) ? ruling : NULL;
}
