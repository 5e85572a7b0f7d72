/* Starting and stopping DPDK. Lcore 0 is the housekeeping thread, and worker n is lcore n + 1. */
#pragma once

#include "cache/arena/arena.h"

/* What DPDK will allocate for these ports and workers, at most. */
uint64_t eal_memory_needed(const struct settings *settings);

bool eal_start(const struct settings *settings, bool hugepages, struct error *error);
void eal_stop(void);

static inline unsigned lcore_of_worker(uint32_t worker) {
    return worker + 1;
}
