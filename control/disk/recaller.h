/* Doing the workers' recalls. All that want one key share one pending read, and so one read. What
 * it brings is not evicted until they have read the answer. */
#pragma once

#include "control/disk/retrieval.h"
#include "control/replacement/ledger.h"

#define PENDING_READ_CHAINS 4096

struct recaller {
    struct watcher watcher;
    struct list chains[PENDING_READ_CHAINS];
    struct list
        answered; /* pending reads that are still in their chains, to keep what they brought */
    struct list streams;
    unsigned pending_count;
};

void recaller_init(struct recaller *recaller, struct ledger *ledger);
void recaller_destroy(struct recaller *recaller);
void recaller_tick(struct tier *tier);
