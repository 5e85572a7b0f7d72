/* What a simulated cache saved. */
#pragma once

#include "sim/workload.h"

struct outcome {
    uint64_t hits, hit_bytes;
    double fetch_seconds; /* of what came from the origin */
    uint64_t sibling_hits, sibling_hit_bytes, false_hits;
    uint64_t updates;                 /* times that a changed filter was sent out */
    uint64_t messages, message_bytes; /* of finding objects, and not of fetching them */
};

static inline void outcome_count(struct outcome *outcome, const struct visit *visit, bool hit) {
    outcome->hits += hit;
    outcome->hit_bytes += hit ? visit->size : 0;
    outcome->fetch_seconds += hit ? 0 : (double)visit->fetch_time / SECOND;
}

static inline void outcome_count_sibling_hit(struct outcome *outcome, const struct visit *visit) {
    outcome->sibling_hits++;
    outcome->sibling_hit_bytes += visit->size;
}
