/* Counts of times, each kept to within 1 %. */
#pragma once

#include "cache/base/base.h"

#define LATENCY_PRECISION_BITS 7
#define LATENCY_BINS ((65 - LATENCY_PRECISION_BITS) << LATENCY_PRECISION_BITS)

struct latencies {
    uint64_t count, sum, largest;
    uint64_t bins[LATENCY_BINS];
};

void latencies_add(struct latencies *latencies, uint64_t value);
void latencies_merge(struct latencies *into, const struct latencies *from);

/* The least value that this share of them do not exceed, rounded up; 0 if there are none. */
uint64_t latencies_percentile(const struct latencies *latencies, double percent);
