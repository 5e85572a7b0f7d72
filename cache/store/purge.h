/* Purging from memory, and the notes that keep what was purged from coming back. For the disks too,
 * use disk/purge.h. No call blocks or allocates; see handle.h for threads. */
#pragma once

#include "cache/store/store.h"

/* A response that was asked for before a purge may be the very one that the purge was meant to
 * remove. So a stamp is taken before the request is sent, and checked when the response is stored.
 */
typedef struct {
    uint32_t of_key, of_prefixes;
} purge_stamp_t;

purge_stamp_t store_purge_stamp(const struct store_handle *store, const struct key *key);
void store_prefetch_purge_stamp(const struct store_handle *store, const struct key *key);

/* True now and then also after the purge of another URL. */
bool store_is_stamp_stale(const struct store_handle *store, purge_stamp_t stamp,
                          const struct key *key, struct text url, uint64_t namespace_id);

/* As far as is remembered. A peer may still have what the purge was meant to remove, so it is
 * forgotten only when a new response has been stored. */
bool store_was_purged(const struct store_handle *store, const struct key *key);
void store_forget_purge(const struct store_handle *store, const struct key *key);

/* Removes every variant, and returns how many there were. */
unsigned store_purge(struct store_handle *store, const struct key *key, struct text url,
                     uint64_t namespace_id);

/* A purge of all that a prefix covers, which walks the whole index a piece at a time. */
struct sweep {
    uint64_t slot, removed; /* both start at 0 */
};

/* Returns whether it is done. Responses that are on their way at the first call are not stored if
 * the prefix covers them, unless `now` is 0, which is for a sweep that only repeats another. A NULL
 * prefix covers everything. */
bool store_sweep(struct store_handle *store, struct sweep *sweep, const struct rules *rules,
                 const struct url *prefix, uint64_t namespace_id, wall_t now);
