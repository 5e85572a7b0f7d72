/* A keyed hash for tables, so that outsiders cannot aim at one bucket. Its output never leaves the
 * process; what does (sequence numbers, ports) uses SipHash. */
#pragma once

#include "cache/base/text.h"

struct seed {
    uint64_t words[4];
};

/* For hashes that must be the same in every process. It keeps nobody from aiming. */
static const struct seed fixed_seed = {
    {0x243f6a8885a308d3, 0x13198a2e03707344, 0xa4093822299f31d0, 0x082efa98ec4e6c89}};

static inline uint64_t fold_product(uint64_t a, uint64_t b) {
    unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static inline uint64_t mix(const struct seed *seed, uint64_t a, uint64_t b) {
    uint64_t folded = fold_product(a ^ seed->words[0], b ^ seed->words[1]);
    return fold_product(folded ^ seed->words[2], seed->words[3] | 1);
}

static inline uint64_t mix_text(const struct seed *seed, struct text text) {
    uint64_t hash = text.len;
    for (size_t at = 0; at + 8 < text.len; at += 8)
        hash = mix(seed, hash, word_at(text.data + at));
    return mix(seed, hash, last_word(text));
}
