/* What a simulated cache saved. */
#pragma once

#include "sim/workload.h"

struct outcome {
    uint64_t hits, hit_bytes;
    double fetch_seconds; /* of the misses */
};

static inline void outcome_count(struct outcome *outcome, const struct visit *visit, bool hit) {
    outcome->hits += hit;
    outcome->hit_bytes += hit ? visit->size : 0;
    outcome->fetch_seconds += hit ? 0 : (double)visit->fetch_time / SECOND;
}
