/* Which member of a pool owns what, by weighted rendezvous hashing. Members of different releases
 * must agree on it, so it never changes. */
#pragma once

#include "cache/base/address.h"
#include "cache/key/key.h"

#define MEMBERS_MAX 64
/* A large object is dealt out in runs of so many bytes. Its head goes with the first. */
#define RUN_BYTES (16 * MIB)

/* A bit for each, in the order of their list. */
typedef uint64_t member_set;

struct stake {
    uint64_t id, weight;
};

uint64_t member_id(const struct address *address);

/* The number of the member that owns the byte at `offset`. `among` is not empty. */
unsigned owner_among(const struct stake stakes[], member_set among, const struct key *key,
                     uint64_t offset);

static inline uint64_t end_of_run(uint64_t offset) {
    return (offset / RUN_BYTES + 1) * RUN_BYTES;
}
