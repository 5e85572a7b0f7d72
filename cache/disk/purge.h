/* Purging from memory and from the disks. Memory is done at once, and the disks by an order to the
 * control plane. No call blocks; see handle.h for threads. */
#pragma once

#include "cache/disk/shared.h"
#include "cache/store/purge.h"

#define PURGE_UNCONFIRMED \
    "the disks have not confirmed the purge within timeouts.stall, though it goes on"

/* Zeroed to begin with. */
struct receipt {
    uint64_t removed;
    const struct ring *ring; /* NULL if there is nothing to wait for */
    const struct disk_prefix_purge *prefix;
    uint32_t ticket;
};

/* Whether this thread's rings have room for another order of each kind. */
bool can_purge(const struct store_handle *store);

/* Each needs can_purge(). The second follows a store_sweep() that has removed so many. */
struct receipt purge_url(struct store_handle *store, const struct key *key, struct text url,
                         uint64_t namespace_id);
struct receipt purge_prefix(struct store_handle *store, const struct url *prefix,
                            uint64_t namespace_id, uint64_t swept);

/* For an invalidation, which is frequent, seldom finds anything, and cannot be refused. It adds to
 * `receipt`. */
void purge_if_held(struct store_handle *store, const struct key *key, struct text url,
                   uint64_t namespace_id, struct receipt *receipt);

/* Whether it will outlast a crash. `removed` is then final. */
bool purge_is_durable(struct receipt *receipt);
