/* Carries out the thread areas' purges of sites. It leaves their tombstones, acknowledges them once
 * the journal has them, and then sweeps the index, which frees the memory and spares later hits
 * the judging. Thread: the control plane's. */
#pragma once

#include "cache/store/store.h"
#include "control/purges/journal.h"

struct site_purger {
    struct store_handle *store;
    struct journal *journal; /* NULL to keep nothing, as in a simulation */
    struct order_progress {
        uint32_t done, covered; /* positions in the thread area's ring */
        uint64_t awaited;       /* the journal's count that has those before `covered`; or 0 */
    } areas[WORKERS_MAX + 1];
    uint64_t sweep_slot, sweep_serial; /* the latter is 0 unless it is sweeping */
    uint64_t journalled;
};

void site_purger_init(struct site_purger *purger, struct store_handle *store,
                      struct journal *journal);

/* Returns whether it has more to do. */
bool site_purger_tick(struct site_purger *purger, wall_t now);
