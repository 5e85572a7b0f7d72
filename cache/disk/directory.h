/* What the disks hold, by key. The control plane writes it, and any thread may look without a lock.
 * To a worker it is only advice, as the control plane looks again before it reads or purges. */
#pragma once

#include "cache/disk/row.h"

#define ROWS_MAX (UINT32_C(1) << 29)

/* One disk's. Chains hang from buckets, which are split one at a time (linear hashing), so that
 * memory follows the number of rows and no change takes long. */
struct directory {
    uint32_t version; /* odd during a change */
    uint32_t bucket_count;
    alignas(4 * KIB) struct row rows[ROWS_MAX];
    uint32_t buckets[ROWS_MAX];
};

static inline uint64_t directory_hash(const struct arena *arena, const struct key *key) {
    return mix(&arena->header->seed, key->halves[1], key->halves[0]);
}

static inline uint32_t bucket_of(uint64_t hash, uint32_t bucket_count) {
    uint32_t span = (uint32_t)power_of_two_above(bucket_count), bucket = hash & (span - 1);
    return bucket < bucket_count ? bucket : bucket - span / 2;
}

/* A bit for each disk. */
typedef uint32_t disk_set;

struct disk_match {
    unsigned count;
    uint32_t fresh_until; /* the latest */
    bool unsure;          /* a directory was being changed */
};

/* `namespace_id` may be ANY_NAMESPACE, as it must for a slice. */
struct disk_match directories_look(const struct arena *arena, disk_set disks, const struct key *key,
                                   uint64_t namespace_id);
