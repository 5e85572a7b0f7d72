/* Many simulated caches, all run in one pass over the logs. Its memory is kept until the process
 * ends. Thread: one. */
#pragma once

#include "sim/belady.h"
#include "sim/team.h"

#define POLICY_BELADY (POLICY_AUTO + 1)
#define UNLIMITED (UINT64_C(1) << 62)

/* Each cache takes this many visits in its turn, while its memory is in the CPU's cache. */
#define VISITS_AT_ONCE 8192

struct trial {
    struct choice choice;
    struct team team; /* only its `work` and `outcome`, if the policy is POLICY_BELADY */
};

/* Zeroed to begin with, but for `overhead` and `workload.model`. */
struct simulation {
    struct workload workload;
    uint64_t overhead;
    struct trial **trials;
    uint64_t trial_count, trial_capacity;
    bool foresees;
    struct future future;
    size_t waiting;
    struct visit visits[VISITS_AT_ONCE];
};

/* Before the first request. */
void simulation_add_trial(struct simulation *simulation, const struct choice *choice,
                          const struct teamwork *work);

/* False if the logs have more than can be counted. */
bool simulation_feed(struct simulation *simulation, const struct logged *logged,
                     struct error *error);

/* Completes the outcomes. */
void simulation_finish(struct simulation *simulation);

const char *trial_policy_name(const struct trial *trial);
