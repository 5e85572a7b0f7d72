/* A keyed hash for tables, so that outsiders cannot aim at one bucket. Its output never leaves the
 * process; what does (sequence numbers, ports) uses SipHash. */
#pragma once

#include "cache/base/base.h"

#include <string.h>

struct seed {
    uint64_t words[4];
};

static inline uint64_t fold_product(uint64_t a, uint64_t b) {
    unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static inline uint64_t mix(const struct seed *seed, uint64_t a, uint64_t b) {
    uint64_t folded = fold_product(a ^ seed->words[0], b ^ seed->words[1]);
    return fold_product(folded ^ seed->words[2], seed->words[3] | 1);
}

static inline uint64_t mix_bytes(const struct seed *seed, const void *data, size_t len) {
    uint64_t hash = len;
    for (size_t at = 0; at < len; at += sizeof hash) {
        uint64_t word = 0;
        memcpy(&word, (const char *)data + at, min_of(len - at, sizeof word));
        hash = mix(seed, hash, word);
    }
    return hash;
}
