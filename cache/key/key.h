/* The cache key is Squid's: MD5 of a method byte and the canonical URL. It only locates an object;
 * collisions can be made, so a hit also compares the whole URL. */
#pragma once

#include "cache/base/text.h"

struct key {
    union {
        uint8_t bytes[16];
        uint32_t words[4];
        uint64_t halves[2];
    };
};

#define KEY_METHOD_GET "\x01"

static inline bool key_equal(const struct key *a, const struct key *b) {
    return a->halves[0] == b->halves[0] && a->halves[1] == b->halves[1];
}

/* The key of one canonical URL, of at most URL_MAX bytes. Workers hash in batches instead. */
struct key key_of_url(struct text url);
