/* A directory of a site, such as "http://example.com/" or "http://example.com/news/". */
#pragma once

#include "cache/rules/rule.h"

#define URL_PREFIX_MAX 159
#define PREFIX_DEPTH_MAX 6

/* Padded with zeros. */
struct url_prefix {
    char text[URL_PREFIX_MAX];
    uint8_t len;
};

static inline struct text prefix_text(const struct url_prefix *prefix) {
    return (struct text){prefix->text, prefix->len};
}

static inline struct url_prefix url_prefix_of(struct text text) {
    struct url_prefix prefix = {.len = (uint8_t)min_of(text.len, URL_PREFIX_MAX)};
    memcpy(prefix.text, text.data, prefix.len);
    return prefix;
}

/* The URL's directories from its site's root down, as far as the limits go. Returns how many. A
 * bare path is taken as it is. */
size_t directories_of(struct text url, struct text directories[1 + PREFIX_DEPTH_MAX]);

/* Whether it is printable, and one of those of an http or https URL. */
bool is_url_prefix(struct text text);
