/* What the planes share about the community. A member is known by its seat. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/published.h"
#include "cache/community/wire.h"

/* All that a worker needs. Zeroed, it is in no community. */
struct seating {
    /* As a child, which a parent is too, of itself. */
    bool joined;
    uint16_t own_seat, parents_seat;
    struct endpoint lookups; /* where the parent's workers answer */
    bool parent_relays;
    struct lookup_keys own_keys;
    struct endpoint members[SEATS_MAX]; /* their HTTP listeners; port 0 for a free seat */

    /* As the parent. The last seat stands for all that are above the others, and is a load
     * tester's. */
    bool parenting;
    bool taken[SEATS_MAX + 1];
    struct lookup_keys keys[SEATS_MAX + 1];
    struct banks banks;
};

struct community_board {
    PUBLISHED(struct seating) seating;
    /* Any worker adds to these, and they only grow. */
    alignas(CACHE_LINE) uint64_t false_hits[SEATS_MAX];
    /* For each worker of each child. A seat's are written by the one worker that its queries are
     * steered to, and are here to outlast that. */
    alignas(CACHE_LINE) struct query_window {
        uint64_t session;
        struct replay_window window;
    } windows[SEATS_MAX][WORKERS_MAX];
};
