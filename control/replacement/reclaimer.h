/* Keeps the thread areas supplied with empty pages: it reads their events, evicts, and closes gaps
 * by moving records. Workers never wait for it, and it may be killed at any point. */
#pragma once

#include "control/replacement/inventory.h"

struct reclaimer {
    struct store_handle store;
    struct inventory inventory;
    uint64_t settings_followed, slices_ahead;
    /* A rescan brings the inventory into line with the index, a piece at each tick. The first also
     * puts the rankings back in the order that an earlier control plane saved. */
    struct {
        bool running;
        bool has_ended; /* the first, before which the control plane must begin no fill */
        uint64_t slot, entry;
    } rescan;
};

void reclaimer_init(struct reclaimer *reclaimer, const struct arena *arena);
void reclaimer_destroy(struct reclaimer *reclaimer);

/* After a change of `inventory.partitions.channels`. */
void reclaimer_repartition(struct reclaimer *reclaimer);

/* Does a bounded amount of work. Returns whether the store is busy enough to want the next tick
 * soon. Records found through `reclaimer->store` are valid until the next tick. */
bool reclaimer_tick(struct reclaimer *reclaimer, tick_t now);
