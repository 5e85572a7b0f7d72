/* Reading objects and slices back from the disks for the workers. Recalls of the same key share one
 * pending read. Its result is not evicted until the workers have read the answer. */
#pragma once

#include "control/disk/retrieval.h"
#include "control/replacement/ledger.h"

#define PENDING_READ_CHAINS 4096

struct recaller {
    struct watcher watcher;
    struct list chains[PENDING_READ_CHAINS];
    struct list answered; /* pending reads that wait for workers to read the answer */
    struct list streams;
    unsigned pending_count;
};

void recaller_init(struct recaller *recaller, struct ledger *ledger);
void recaller_destroy(struct recaller *recaller);
void recaller_tick(struct tier *tier);
