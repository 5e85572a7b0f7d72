/* The bodies that our origin serves, and the sampling by which a client knows a body.
 *
 * A body is a stretch of one repeating pattern, from a place that its path decides. So any
 * umbel-load can check what any other served, and neither keeps anything for an object. */
#pragma once

#include "cache/base/mix.h"
#include "cache/base/text.h"

/* A prime, so that a page or slice in the wrong place cannot look right. */
#define PATTERN_PERIOD 65521

/* Two periods, so that up to one lies in a row from any place. */
struct pattern {
    alignas(4 * KIB) char bytes[128 * KIB];
};

void pattern_init(struct pattern *pattern);

/* The same in every process. */
uint64_t path_hash(struct text path);

/* At most a period of the body that starts at `start`, from `offset` on. */
static inline struct text pattern_at(const struct pattern *pattern, uint64_t start, uint64_t offset,
                                     uint64_t most) {
    return (struct text){pattern->bytes + ((start >> 8) + offset) % PATTERN_PERIOD,
                         min_of(most, PATTERN_PERIOD)};
}

/* What every so many bytes of a body came to, however they were cut up on the way. */
struct sample {
    uint64_t length, next_at, digest;
};

/* Each takes the bytes that follow `length`, which the caller then advances. A comparison leaves
 * the digest at 0 while the samples are as expected. */
void sample_digest(struct sample *sample, struct text bytes, uint64_t stride);
void sample_compare(struct sample *sample, struct text bytes, uint64_t stride,
                    const char *expected);
