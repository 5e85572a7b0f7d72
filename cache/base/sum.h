/* One's complement sums (RFC 1071), in wire order and not yet complemented. */
#pragma once

#include "cache/base/text.h"

#define SUM_VECTOR_MIN 64

static inline uint16_t sum_fold(uint64_t sum) {
    uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);
    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

/* Each takes at least SUM_VECTOR_MIN bytes, and under 4 GiB. */
typedef uint16_t sum_fn(const char *bytes, size_t len);
sum_fn sum_sse2, sum_avx2, sum_avx512;
extern sum_fn *sum_widest;

/* Not folded, so that several can be added first. */
static inline uint64_t sum_of(const void *data, size_t len) {
    const uint8_t *bytes = data;
    if (len >= SUM_VECTOR_MIN)
        return sum_widest(data, len);
    unsigned __int128 sum = 0;
    uint32_t half = 0;
    size_t at = 0;
#pragma GCC unroll 8
    for (; at + 8 <= len; at += 8)
        sum += word_at((const char *)bytes + at);
    if (len & 4)
        memcpy(&half, bytes + at, 4);
    uint64_t folded = (uint64_t)(sum >> 64) + (uint32_t)(sum >> 32) + (uint32_t)sum + half;
    for (at += len & 4; at < len; at++)
        folded += (uint64_t)bytes[at] << at % 2 * 8;
    return folded;
}

/* What bytes with this sum add when they lie at `offset` (RFC 1071, 2(B)). */
static inline uint16_t sum_at(uint16_t sum, size_t offset) {
    return offset % 2 == 0 ? sum : __builtin_bswap16(sum);
}
