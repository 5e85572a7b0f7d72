/* Doing the workers' recalls. All that want one key share one errand, and so one read. */
#pragma once

#include "control/disk/retrieval.h"

#define ERRAND_CHAINS 4096

struct recaller {
    struct list chains[ERRAND_CHAINS];
    struct list streams;
    unsigned errand_count;
};

void recaller_init(struct recaller *recaller);
void recaller_destroy(struct recaller *recaller);
void recaller_tick(struct tier *tier);
