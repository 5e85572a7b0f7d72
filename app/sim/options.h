/* umbel-sim's command line. */
#pragma once

#include "sim/affinity.h"
#include "sim/simulation.h"

#define VALUES_MAX 64

struct values {
    uint32_t count;
    uint64_t each[VALUES_MAX];
};

struct options {
    struct values policies, sizes, entries, objectives, thresholds, boundaries, rates;
    struct values caches, cooperations, periods, alphas, betas, percents;
    uint64_t latency, overhead, bits_per_entry, push_after, bits, hashes;
    bool paired_thresholds; /* alpha and beta go together, as in the paper */
    bool teams;             /* were asked for */
    bool all_policies;      /* likewise, by name */
    struct affinity_rules affinity_rules;
    bool affinity, json, csv, quiet, progress;
    const char *svg;
    char *const *logs;
    int log_count;
};

/* Exits after --help or --version. */
bool options_parse(struct options *options, int count, char *words[], struct error *error);

/* For sizes in percent: `needed` is what would hold every object. */
void options_scale(struct options *options, uint64_t needed);
