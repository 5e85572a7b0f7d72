/* Purging from memory and from the disks. Memory is done at once, and the disks by an order to the
 * control plane. No call blocks; see view.h for threads. */
#pragma once

#include "cache/disk/board.h"
#include "cache/store/purge.h"

#define ERASURE_UNCONFIRMED \
    "the disks have not confirmed the purge within timeouts.stall, though it goes on"

/* Zeroed to begin with. */
struct receipt {
    uint64_t removed;
    const struct ring *ring; /* NULL if there is nothing to wait for */
    const struct prefix_erasure *prefix;
    uint32_t ticket;
};

/* Whether the lane could take another order of each kind. */
bool can_erase(const struct view *view);

/* Each needs can_erase(). The second follows a store_sweep() that has removed so many. */
struct receipt erase_url(struct view *view, const struct key *key, struct text url, uint64_t realm);
struct receipt erase_prefix(struct view *view, const struct url *prefix, uint64_t realm,
                            uint64_t swept);

/* For an invalidation, which is frequent, seldom finds anything, and cannot be refused. It adds to
 * `receipt`. */
void erase_if_held(struct view *view, const struct key *key, struct text url, uint64_t realm,
                   struct receipt *receipt);

/* Whether it will outlast a crash. `removed` is then final. */
bool erasure_is_done(struct receipt *receipt);
