#include "cache/affinity/prefix.h"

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
    return (text_starts(text, TEXT(HTTP_SCHEME)) || text_starts(text, TEXT(HTTPS_SCHEME))) &&
           stored_host(text).len > 0 && count > 0 && directories[count - 1].len == text.len;
}
