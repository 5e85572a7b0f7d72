/* Squid's Cache Digest, version 5: a header of 128 bytes, and then the mask. */
#pragma once

#include "cache/base/log.h"
#include "cache/bloom/bloom.h"

#define DIGEST_HEADER_BYTES 128
#define DIGEST_RESERVED_AT 22
#define DIGEST_BYTES_MAX (DIGEST_HEADER_BYTES + BLOOM_BITS_MAX / 8)
#define DIGEST_TYPE "application/cache-digest"
#define DIGEST_PATH "/squid-internal-periodic/store_digest"

/* What our own is stored under, which no request can name. */
#define EXACT_DIGEST_URL "umbel:digest"
#define SQUIDS_DIGEST_URL "umbel:digest-for-squid"

struct digest {
    uint32_t version, capacity, added, deleted, bits_per_entry;
    struct bloom bloom;
};

/* Refuses what Squid would, and more. The mask borrows from `bytes`. */
bool digest_parse(struct text bytes, struct digest *digest, struct error *why);
void put_digest_header(struct builder *out, const struct digest *digest);

/* The share of its bits that are set. */
double bloom_density(struct bloom filter);

static inline uint32_t digest_bits(uint64_t capacity, uint64_t bits_per_entry) {
    return (uint32_t)round_up(capacity * bits_per_entry, 8);
}

/* The capacity for so many entries: `capacity`, unless that is too little or far too much. */
uint32_t digest_capacity_for(uint64_t entries, uint64_t bits_per_entry, uint32_t capacity);

/* Squid overwrites up to 3,840 bytes of a mask that it receives with those 128 places earlier (its
 * bug 5510). This writes a start for the mask that has all of its bits either way. */
#define SQUID_DAMAGE_BYTES 3840
void put_start_for_squid(struct builder *out, struct bloom filter);
