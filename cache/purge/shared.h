/* What the planes share about a pool's purges. The control plane keeps a feed of all that it knows
 * of, from whichever member. Workers serve that to the other members, whose control planes read it.
 *
 * It lies beside the arena and lasts as long. Only what is used is backed by memory. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/arena/transfers.h"
#include "cache/purge/feed.h"
#include "cache/purge/order.h"
#include "cache/store/handle.h"

#define PURGES_PATH NODE_PATH "purges/"
#define PURGES_AWAITED_FOR (500 * MILLISECOND) /* by a request that finds none */
#define PURGING_MEMBERS_MAX 1024               /* with those that have left */

/* A worker that has not run for so long may have missed a purge that was given up on. */
#define ABSENCE_MIN (2 * SECOND)

/* The serial of each member's latest purge. */
struct purge_marks {
    uint64_t count;
    struct purge_mark {
        uint64_t member, serial;
    } each[PURGING_MEMBERS_MAX];
};

struct pool_purges {
    alignas(CACHE_LINE) uint64_t stalls; /* any thread adds to it */
    uint64_t caught_up;                  /* the absence that the control plane has made up for */
    bool is_adding;                      /* a purge has been begun, and is not yet in the feed */
    uint64_t due;                        /* the position that members have had time to confirm */

    /* Any thread writes these. */
    alignas(CACHE_LINE) wall_t local_purge_at; /* the latest that no member has confirmed */
    alignas(CACHE_LINE) struct confirmation {
        uint64_t member, position;
    } confirmations[MEMBERS_MAX];

    /* For the next control plane. */
    alignas(CACHE_LINE) bool has_been_member;
    bool is_flushing;
    uint64_t settled_to; /* the position before which all in the feed has been carried out */
    struct purge_marks seen, settled;
    struct confirmation invalidations_read[MEMBERS_MAX];

    /* Invalidations are apart, so that they cannot push purges out. They are not passed on. */
    FEED_STORAGE(16 * MIB) purges;
    FEED_STORAGE(4 * MIB) invalidations;

    struct worker_purges {
        uint64_t taken; /* by the control plane */
        FEED_STORAGE(MIB) feed;
    } workers[];
};

static inline size_t pool_purges_size(uint32_t worker_count) {
    return sizeof(struct pool_purges) + worker_count * sizeof(struct worker_purges);
}

/* It changes whenever this node may have been away from the others. It is never 0. */
static inline uint64_t latest_absence(const struct arena *arena) {
    return 1 + load_relaxed(&arena->pool_purges->stalls) +
           load_relaxed(&arena->header->incarnation) + load_relaxed(&arena->shared->link_changes);
}

static inline void note_stall(const struct arena *arena) {
    __atomic_add_fetch(&arena->pool_purges->stalls, 1, __ATOMIC_SEQ_CST);
}

/* If so, nothing may be served from the store. */
static inline bool may_lack_purges(const struct arena *arena, const struct settings *settings) {
    return is_in_pool(settings) &&
           load_acquire(&arena->pool_purges->caught_up) != latest_absence(arena);
}

static inline void note_local_purge(const struct arena *arena, wall_t now) {
    if (load_relaxed(&arena->pool_purges->local_purge_at) != now)
        store_relaxed(&arena->pool_purges->local_purge_at, now);
}

/* Whether that member has carried out all of our feed up to the position. */
static inline bool has_confirmed(const struct arena *arena, const struct pool_settings *pool,
                                 uint32_t member, uint64_t position) {
    const struct confirmation *confirmation = &arena->pool_purges->confirmations[member];
    return position <= arena->pool_purges->purges.ends.start ||
           (load_acquire(&confirmation->member) == pool->stakes[member].id &&
            load_relaxed(&confirmation->position) >= position);
}

/* Whether it has carried out every purge that we know of. */
static inline bool is_in_step(const struct arena *arena, const struct pool_settings *pool,
                              uint32_t member) {
    return !load_acquire(&arena->pool_purges->is_adding) &&
           has_confirmed(arena, pool, member, feed_end(FEED(arena->pool_purges->purges)));
}

static inline bool is_overdue(const struct arena *arena, const struct pool_settings *pool,
                              uint32_t member) {
    return !has_confirmed(arena, pool, member, load_relaxed(&arena->pool_purges->due));
}

/* Whether this worker has room for the pool to be told of purges with so many bytes of lines. */
bool can_tell_pool(const struct store_handle *store, size_t bytes);

/* Of a purge that this worker has carried out. Outside a pool it does nothing. An invalidation that
 * finds no room is only counted; any other needs can_tell_pool(). */
void tell_pool(struct store_handle *store, const struct settings *settings,
               const struct purge_order *order);
