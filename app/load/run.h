/* Runs a plan on DPDK, with a polling thread for each core. */
#pragma once

#include "app/load/options.h"
#include "load/tally.h"

struct outcome {
    struct tally tally;
    uint64_t faults[FAULT_COUNT];
    uint64_t retransmits;
    double busy_share; /* of the threads' time; near 1, the generator may be the limit */
};

/* Until the plan is done, or SIGINT or SIGTERM ends it early. `outcome` starts zeroed. */
bool run_load(struct options *options, struct outcome *outcome, struct error *error);
