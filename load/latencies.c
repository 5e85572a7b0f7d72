#include "load/latencies.h"

#include "cache/base/minifloat.h"

#include <math.h>

static uint64_t top_of(size_t bin) {
    return minifloat_value(bin + 1, LATENCY_PRECISION_BITS) - 1;
}

void latencies_add(struct latencies *latencies, uint64_t value) {
    latencies->count++;
    latencies->sum += value;
    latencies->largest = max_of(latencies->largest, value);
    latencies->bins[minifloat_of(value, LATENCY_PRECISION_BITS)]++;
}

void latencies_merge(struct latencies *into, const struct latencies *from) {
    into->count += from->count;
    into->sum += from->sum;
    into->largest = max_of(into->largest, from->largest);
    for (size_t bin = 0; bin < LATENCY_BINS; bin++)
        into->bins[bin] += from->bins[bin];
}

uint64_t latencies_percentile(const struct latencies *latencies, double percent) {
    uint64_t wanted = (uint64_t)ceil((double)latencies->count * percent / 100), seen = 0;
    for (size_t bin = 0; bin < LATENCY_BINS; bin++)
        if ((seen += latencies->bins[bin]) >= wanted)
            return min_of(top_of(bin), latencies->largest);
    return latencies->largest;
}
