/* What the reports and the curves say of a trial. */
#pragma once

#include "sim/simulation.h"

struct label {
    char string[64];
};

struct label capacity_label(const struct choice *choice);
struct label policy_label(const struct trial *trial);
struct label teamwork_label(const struct teamwork *work);

/* Of all requests, bytes and fetch time: the shares that were local hits, and that were saved. */
struct ratios {
    double hits, bytes, time;
};

struct ratios ratios_of(const struct workload *all, const struct outcome *outcome);

/* Local hits and siblings' together. */
static inline double team_hit_ratio(const struct workload *all, const struct outcome *outcome) {
    return (double)(outcome->hits + outcome->sibling_hits) / (double)all->requests;
}
