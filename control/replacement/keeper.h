/* Keeps the lanes supplied with empty pages: it reads their events, evicts, and closes gaps by
 * moving records. Workers never wait for it, and it may be killed at any point. */
#pragma once

#include "control/replacement/ledger.h"

struct keeper {
    struct view view;
    struct ledger ledger;
    uint64_t settings_followed, slices_ahead;
    /* A survey brings the ledger into line with the index, a piece at each tick. */
    struct {
        bool running;
        bool has_ended; /* the first, before which the control plane must begin no fill */
        uint64_t slot, entry;
    } survey;
};

void keeper_init(struct keeper *keeper, const struct arena *arena);
void keeper_destroy(struct keeper *keeper);

/* After a change of `ledger.partitions.channels`. */
void keeper_repartition(struct keeper *keeper);

/* Does a bounded amount of work. Returns whether the store is busy enough to want the next tick
 * soon. Records found through `keeper->view` are valid until the next tick. */
bool keeper_tick(struct keeper *keeper, tick_t now);
