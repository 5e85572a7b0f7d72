/* A Bloom filter that keys can be taken out of, as each bit has a count of four bits behind it (Fan
 * et al., 1998). A count that reaches 15 stays there, which can only cause a false hit.
 * Thread: one. */
#pragma once

#include "cache/bloom/bloom.h"

struct counting {
    struct bloom bloom;
    uint8_t *counts;
    uint64_t hashes; /* of all the keys that are in it */
    /* Optional. */
    void (*on_change)(void *context, bit_change_t change);
    void *context;
};

/* Empties it, at a new size. `filter` starts zeroed, and `bits` is a multiple of 8. */
void counting_reset(struct counting *filter, uint32_t bits);
void counting_release(struct counting *filter);

/* Sets or clears the bits of a key's hash functions until it is in with `to` of them, and no longer
 * with `from`. So 0 to 4 adds it, and 4 to 0 removes it. */
void counting_move(struct counting *filter, const struct key *key, unsigned from, unsigned to);
