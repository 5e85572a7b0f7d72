/* ICP is not encrypted, so a query for a confidential object names only its key. Other caches take
 * that for a URL which they do not have. */
#pragma once

#include "cache/key/key.h"

#define KEY_HOST "key.umbel.invalid"
#define KEY_PATH_BYTES (1 + 2 * sizeof(struct key) + 1)

static inline struct url url_of_key(const struct key *key, struct builder *room) {
    put(room, TEXT("/"));
    for (size_t i = 0; i < sizeof key->bytes; i++)
        put_format(room, "%02x", key->bytes[i]);
    return (struct url){{TEXT(KEY_HOST), HTTP_PORT}, built(room), SCHEME_HTTP};
}

static inline bool key_in_url(struct text url, struct key *key) {
    const struct text start = TEXT(HTTP_SCHEME KEY_HOST "/");
    return text_equal(take_text(&url, start.len), start) && take_hex(&url, key, sizeof *key) &&
           url.len == 0;
}
