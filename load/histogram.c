#include "load/histogram.h"

#include "cache/base/minifloat.h"

#include <math.h>

static uint64_t top_of(size_t bin) {
    return minifloat_value(bin + 1, HISTOGRAM_PRECISION_BITS) - 1;
}

void histogram_add(struct histogram *histogram, uint64_t value) {
    histogram->count++;
    histogram->sum += value;
    histogram->largest = max_of(histogram->largest, value);
    histogram->bins[minifloat_of(value, HISTOGRAM_PRECISION_BITS)]++;
}

void histogram_merge(struct histogram *into, const struct histogram *from) {
    into->count += from->count;
    into->sum += from->sum;
    into->largest = max_of(into->largest, from->largest);
    for (size_t bin = 0; bin < HISTOGRAM_BINS; bin++)
        into->bins[bin] += from->bins[bin];
}

uint64_t histogram_percentile(const struct histogram *histogram, double percent) {
    uint64_t wanted = (uint64_t)ceil((double)histogram->count * percent / 100), seen = 0;
    for (size_t bin = 0; bin < HISTOGRAM_BINS; bin++)
        if ((seen += histogram->bins[bin]) >= wanted)
            return min_of(top_of(bin), histogram->largest);
    return histogram->largest;
}
