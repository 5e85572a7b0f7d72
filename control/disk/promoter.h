/* Reading objects and slices back from the disks for the workers. Promotions of the same key share
 * one pending read. Its result is not evicted until the workers have read the answer. */
#pragma once

#include "control/disk/retrieval.h"
#include "control/replacement/inventory.h"

#define PENDING_READ_CHAINS 4096

struct promoter {
    struct watcher watcher;
    struct list chains[PENDING_READ_CHAINS];
    struct list answered; /* pending reads that wait for workers to read the answer */
    struct list streams;
    unsigned pending_count;
};

void promoter_init(struct promoter *promoter, struct inventory *inventory);
void promoter_destroy(struct promoter *promoter);
void promoter_tick(struct tier *tier);
