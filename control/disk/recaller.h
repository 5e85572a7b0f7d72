/* Doing the workers' recalls. All that want one key share one errand, and so one read. What
 * it brings is not evicted until they have read the answer. */
#pragma once

#include "control/disk/retrieval.h"
#include "control/replacement/ledger.h"

#define ERRAND_CHAINS 4096

struct recaller {
    struct watcher watcher;
    struct list chains[ERRAND_CHAINS];
    struct list answered; /* errands that are still in their chains, to keep what they brought */
    struct list streams;
    unsigned errand_count;
};

void recaller_init(struct recaller *recaller, struct ledger *ledger);
void recaller_destroy(struct recaller *recaller);
void recaller_tick(struct tier *tier);
