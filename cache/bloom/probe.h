/* Testing a burst of keys against many digests of any sizes, one in each vector lane. */
#pragma once

#include "cache/base/simd.h"
#include "cache/bloom/bloom.h"

#define FILTERS_MAX 64

/* A bit for each filter. */
typedef uint64_t filter_set;

/* Zeroed, and then given `base`. Masks start on a multiple of 4 bytes within 8 GiB of it, and may
 * be read to the next such multiple. */
struct filters {
    const uint32_t *base;
    filter_set present;
    uint32_t first_word[FILTERS_MAX], bits[FILTERS_MAX];
    uint32_t reciprocal[FILTERS_MAX]; /* 2^32 / bits, which stands in for division */
};

/* No bits takes it out. */
void filters_set(struct filters *filters, unsigned which, uint64_t offset, uint32_t bits);

/* Writes to claims[i] the filters that have keys[i], for any count. Safe on any thread. */
typedef void probe_fn(const struct filters *filters, const struct key keys[], filter_set claims[],
                      size_t count);

probe_fn probe_scalar, probe_avx2, probe_avx512;

probe_fn *probe_function(enum simd simd);
