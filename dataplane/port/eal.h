/* Starting and stopping DPDK. Lcore 0 is the housekeeping thread, and worker n is lcore n + 1. */
#pragma once

#include "cache/arena/arena.h"
#include "host/hugepages.h"

/* What eal_start() will take, when called with this thread's CPUs. */
struct node_pages eal_pages_needed(const struct settings *settings);

/* Borrows hugepages where the pool lacks them. Virtual ports can do without. */
bool eal_start(const struct settings *settings, bool is_restart, struct error *error);
void eal_stop(void);

static inline unsigned lcore_of_worker(uint32_t worker) {
    return worker + 1;
}
