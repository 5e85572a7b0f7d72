/* Bloom filters of cache keys, with Squid's bit order and hash functions: a key's four big-endian
 * words, each modulo the number of bits. */
#pragma once

#include "cache/key/key.h"

#define DIGEST_HASHES 4
#define HASHES_MAX 16
#define BLOOM_BITS_MAX (UINT64_C(1) << 31)

/* For one miss, so that many false hits or failures cannot add up to a long wait. */
#define CLAIMANTS_TRIED_MAX 3

struct bloom {
    uint8_t *mask;
    uint32_t bits;
};

/* Beyond Squid's four, each is a word plus a multiple of the next. */
static inline uint32_t bloom_hash(const struct key *key, unsigned which) {
    return __builtin_bswap32(key->words[which % 4]) +
           which / 4 * __builtin_bswap32(key->words[(which + 1) % 4]);
}

static inline uint32_t bloom_position(const struct key *key, unsigned which, uint32_t bits) {
    return bloom_hash(key, which) % bits;
}

static inline bool bloom_bit(const uint8_t *mask, uint32_t position) {
    return mask[position / 8] >> position % 8 & 1;
}

/* One thread may write while others read. */
static inline void bloom_set_bit(uint8_t *mask, uint32_t position, bool value) {
    uint8_t *byte = &mask[position / 8], bit = (uint8_t)(1 << position % 8);
    store_relaxed(byte, (uint8_t)(value ? *byte | bit : *byte & ~bit));
}

/* The plain way. Workers use probe.h. */
static inline bool bloom_has(struct bloom filter, const struct key *key) {
    for (unsigned which = 0; which < DIGEST_HASHES; which++)
        if (!bloom_bit(filter.mask, bloom_position(key, which, filter.bits)))
            return false;
    return true;
}

/* A bit's position and its new value. */
typedef uint32_t bit_change_t;

static inline bit_change_t bit_change(uint32_t position, bool value) {
    return position << 1 | value;
}

static inline uint32_t changed_position(bit_change_t change) {
    return change >> 1;
}

static inline bool changed_to(bit_change_t change) {
    return change & 1;
}
