/* Each item's uses and place in its policy's order, in memory that outlives the rankings. Lists and
 * heaps would not survive a kill in mid-change, so a place is saved as a sort key.
 *
 * Thread: one, which may be killed between any two stores. An item is then at worst ranked afresh,
 * or misses its last use. */
#pragma once

#include "cache/base/base.h"

/* The priority of an item that has no place, and is admitted after all that have one. */
#define UNPLACED __builtin_inf()

struct saved_rank {
    double priority;                 /* the order is by this, */
    uint64_t serial : 48, uses : 16; /* and then by when it was given */
    uint32_t owner;                  /* the owner's own, to tell which item it belongs to */
    uint16_t ranking;                /* the priority holds only in this one, */
    uint8_t policy;                  /* and under this policy */
    uint8_t queue : 4, credit : 4;
};

struct saved_ranking {
    double floor;
    uint8_t policy;
    bool exists, has_evicted;
};

/* Zeroed to begin with. */
struct saved_ranks {
    uint64_t serial;
    uint64_t extent; /* the owner's own */
    struct saved_ranking rankings[UINT16_MAX + 1];
    struct saved_rank each[];
};

static inline size_t saved_ranks_size(uint64_t items) {
    return sizeof(struct saved_ranks) + items * sizeof(struct saved_rank);
}

/* Where one ranking is saved. Its owner has all items in an array, which `each` runs parallel to.
 */
struct rank_saver {
    struct saved_ranks *saved;
    const void *items;
    size_t stride;
    uint16_t ranking;
};

/* Keeps the compiler from reordering stores, which a kill would show. */
static inline void keep_store_order(void) {
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
}
