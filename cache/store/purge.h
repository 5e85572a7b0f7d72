/* Purging from memory, and the notes that keep what was purged from coming back. For the disks too,
 * use disk/erasure.h. No call blocks or allocates; see view.h for threads. */
#pragma once

#include "cache/store/store.h"

/* Changes whenever the key is purged, and now and then when another is. A response that was asked
 * for before a change may be the very one that the purge was meant to remove. */
static inline uint32_t *store_purge_count(const struct view *view, const struct key *key) {
    struct board *board = view->arena.board;
    return &board->purges[index_hash(&view->arena, key) % COUNT_OF(board->purges)];
}

/* As far as is remembered. A peer may still have what the purge was meant to remove, so it is
 * forgotten only when a new response has been stored. */
bool store_was_purged(const struct view *view, const struct key *key);
void store_forget_purge(const struct view *view, const struct key *key);

/* Removes every variant, and returns how many there were. */
unsigned store_purge(struct view *view, const struct key *key, struct text url, uint64_t realm);

/* A purge of all that a prefix covers, which walks the whole index a piece at a time. */
struct sweep {
    uint64_t slot, removed; /* both start at 0 */
};

/* Returns whether it is done. */
bool store_sweep(struct view *view, struct sweep *sweep, const struct site_rules *rules,
                 const struct url *prefix, uint64_t realm);
