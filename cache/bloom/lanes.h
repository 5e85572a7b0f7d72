/* For the *_lanes.c here: vectors of 32-bit words, and what GCC's own operators lack. */
#pragma once

#include "cache/base/base.h"

#include <immintrin.h>

#define LANES (WIDTH / 4)

typedef uint32_t lanes __attribute__((vector_size(WIDTH), aligned(4), may_alias));
typedef uint64_t wide_lanes __attribute__((vector_size(WIDTH)));

static inline lanes lanes_at(const uint32_t *first) {
    return *(const lanes *)first;
}

#if WIDTH == 64
static inline wide_lanes even_products(lanes a, lanes b) {
    return (wide_lanes)_mm512_mul_epu32((__m512i)a, (__m512i)b);
}

static inline lanes lesser(lanes a, lanes b) {
    return (lanes)_mm512_min_epu32((__m512i)a, (__m512i)b);
}

static inline unsigned signs_of(lanes values) {
    return _mm512_cmplt_epi32_mask((__m512i)values, _mm512_setzero_si512());
}

static inline void pack(uint32_t *out, lanes values, unsigned live) {
    *(lanes *)out = (lanes)_mm512_maskz_compress_epi32((__mmask16)live, (__m512i)values);
}
#else
static inline wide_lanes even_products(lanes a, lanes b) {
    return (wide_lanes)_mm256_mul_epu32((__m256i)a, (__m256i)b);
}

static inline lanes lesser(lanes a, lanes b) {
    return (lanes)_mm256_min_epu32((__m256i)a, (__m256i)b);
}

static inline unsigned signs_of(lanes values) {
    return (unsigned)_mm256_movemask_ps((__m256)values);
}

static inline void pack(uint32_t *out, lanes values, unsigned live) {
    uint64_t order = _pext_u64(0x0706050403020100, _pdep_u64(live, 0x0101010101010101) * 0xff);
    *(lanes *)out = (lanes)_mm256_permutevar8x32_epi32(
        (__m256i)values, _mm256_cvtepu8_epi32(_mm_cvtsi64_si128((long long)order)));
}
#endif

/* Barrett's reduction, by `reciprocal` = 2^32 / `bits`. The quotient is at most one too small. */
static inline lanes modulo(lanes hashes, lanes bits, lanes reciprocal) {
    wide_lanes even = even_products(hashes, reciprocal);
    wide_lanes odd =
        even_products((lanes)((wide_lanes)hashes >> 32), (lanes)((wide_lanes)reciprocal >> 32));
    lanes rest = hashes - (lanes)(even >> 32 | (odd & ~(uint64_t)UINT32_MAX)) * bits;
    return lesser(rest, rest - bits);
}
