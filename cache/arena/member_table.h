/* What the planes share about the community. A member is known by its member slot. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/published.h"
#include "cache/community/wire.h"

/* All that a worker needs. Zeroed, it is in no community. */
struct member_table {
    /* As a child, which a parent is too, of itself. */
    bool joined;
    uint16_t own_slot, parents_slot;
    struct endpoint lookups; /* where the parent's workers answer */
    bool parent_relays;
    struct lookup_keys own_keys;
    struct endpoint members[MEMBER_SLOTS]; /* their HTTP listeners; port 0 for a free member slot */

    /* As the parent. The last member slot stands for all that are above the others, and is a load
     * tester's. */
    bool parenting;
    bool taken[MEMBER_SLOTS + 1];
    struct lookup_keys keys[MEMBER_SLOTS + 1];
    struct banks banks;
};

struct community_shared {
    PUBLISHED(struct member_table) member_table;
    /* Any worker adds to these, and they only grow. */
    alignas(CACHE_LINE) uint64_t false_hits[MEMBER_SLOTS];
    /* For each worker of each child. A member slot's are written by the one worker that its queries
     * are steered to, and are here to outlast that. */
    alignas(CACHE_LINE) struct query_window {
        uint64_t session;
        struct replay_window window;
    } windows[MEMBER_SLOTS][WORKERS_MAX];
};
