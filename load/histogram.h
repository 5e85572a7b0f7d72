/* Counts of times, each kept to within 1 %. */
#pragma once

#include "cache/base/base.h"

#define HISTOGRAM_PRECISION_BITS 7
#define HISTOGRAM_BINS ((65 - HISTOGRAM_PRECISION_BITS) << HISTOGRAM_PRECISION_BITS)

struct histogram {
    uint64_t count, sum, largest;
    uint64_t bins[HISTOGRAM_BINS];
};

void histogram_add(struct histogram *histogram, uint64_t value);
void histogram_merge(struct histogram *into, const struct histogram *from);

/* The least value that this share of them do not exceed, rounded up; 0 if there are none. */
uint64_t histogram_percentile(const struct histogram *histogram, double percent);
