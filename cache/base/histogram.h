/* Counts of values, in buckets whose bounds double. Times are in microseconds, and rates in
 * kilobits a second. Thread: one writer. */
#pragma once

#include "cache/base/base.h"

#define HISTOGRAM_BUCKETS 18
#define HISTOGRAM_FIRST_BOUND 250

struct histogram {
    uint64_t total, buckets[HISTOGRAM_BUCKETS];
};

/* The last bucket has none. */
static inline uint64_t histogram_bound(unsigned bucket) {
    return (uint64_t)HISTOGRAM_FIRST_BOUND << bucket;
}

static inline void histogram_add(struct histogram *histogram, uint64_t value) {
    uint64_t steps = excess(value, 1) / HISTOGRAM_FIRST_BOUND;
    histogram
        ->buckets[steps == 0 ? 0 : min_of(64 - __builtin_clzll(steps), HISTOGRAM_BUCKETS - 1)]++;
    histogram->total += value;
}
