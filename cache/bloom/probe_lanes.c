/* The digests are far larger than the CPU's cache, so the time goes in waiting for memory. Each
 * hash function therefore takes two passes over the burst: one finds the bits and prefetches them
 * all, and the next tests them. A pair of key and filter that fails takes no part in the later
 * rounds. */
#include "cache/bloom/probe.h"

#include <immintrin.h>

#define LANES (WIDTH / 4)
#define KEYS_AT_ONCE 64

typedef uint32_t lanes __attribute__((vector_size(WIDTH), aligned(4)));
typedef uint64_t wide_lanes __attribute__((vector_size(WIDTH)));

#if WIDTH == 64
static inline wide_lanes even_products(lanes a, lanes b) {
    return (wide_lanes)_mm512_mul_epu32((__m512i)a, (__m512i)b);
}

static inline lanes lesser(lanes a, lanes b) {
    return (lanes)_mm512_min_epu32((__m512i)a, (__m512i)b);
}

static inline unsigned bits_set(const uint32_t *base, lanes words, lanes positions, unsigned live) {
    lanes found = (lanes)_mm512_mask_i32gather_epi32(_mm512_setzero_si512(), (__mmask16)live,
                                                     (__m512i)words, base, 4);
    return _mm512_test_epi32_mask((__m512i)(found >> (positions & 31)), _mm512_set1_epi32(1));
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

static inline unsigned bits_set(const uint32_t *base, lanes words, lanes positions, unsigned live) {
    lanes signs = ((lanes){0} + live) << (lanes){31, 30, 29, 28, 27, 26, 25, 24};
    lanes found = (lanes)_mm256_mask_i32gather_epi32(_mm256_setzero_si256(), (const int *)base,
                                                     (__m256i)words, (__m256i)signs, 4);
    return (unsigned)_mm256_movemask_ps((__m256)(found << (~positions & 31)));
}

static inline void pack(uint32_t *out, lanes values, unsigned live) {
    uint64_t order = _pext_u64(0x0706050403020100, _pdep_u64(live, 0x0101010101010101) * 0xff);
    *(lanes *)out = (lanes)_mm256_permutevar8x32_epi32(
        (__m256i)values, _mm256_cvtepu8_epi32(_mm_cvtsi64_si128((long long)order)));
}
#endif

/* Barrett's reduction. The quotient is at most one too small. */
static inline lanes modulo(uint32_t hash, lanes bits, lanes reciprocal) {
    lanes hashes = (lanes){0} + hash;
    wide_lanes even = even_products(hashes, reciprocal);
    wide_lanes odd = even_products(hashes, (lanes)((wide_lanes)reciprocal >> 32));
    lanes rest = hashes - (lanes)(even >> 32 | (odd & ~(uint64_t)UINT32_MAX)) * bits;
    return lesser(rest, rest - bits);
}

/* Of the filters from `first`, as many as there are lanes. */
static void probe_group(const struct filters *filters, unsigned first, const struct key keys[],
                        filter_set claims[], size_t count) {
    const lanes bits = *(const lanes *)&filters->bits[first];
    const lanes reciprocal = *(const lanes *)&filters->reciprocal[first];
    const lanes first_word = *(const lanes *)&filters->first_word[first];
    struct {
        uint16_t key, live;
    } open[KEYS_AT_ONCE];
    lanes positions[KEYS_AT_ONCE];
    uint32_t wanted[(KEYS_AT_ONCE + 1) * LANES];
    for (size_t i = 0; i < count; i++) {
        open[i].key = (uint16_t)i;
        open[i].live = filters->present >> first & ((1U << LANES) - 1);
    }
    for (unsigned which = 0; which < DIGEST_HASHES && count > 0; which++) {
        size_t wanted_count = 0, kept = 0;
        for (size_t i = 0; i < count; i++) {
            positions[i] =
                modulo(__builtin_bswap32(keys[open[i].key].words[which]), bits, reciprocal);
            pack(wanted + wanted_count, first_word + positions[i] / 32, open[i].live);
            wanted_count += (size_t)__builtin_popcount(open[i].live);
        }
        for (size_t i = 0; i < wanted_count; i++)
            prefetch_outer(filters->base + wanted[i]);
        for (size_t i = 0; i < count; i++) {
            unsigned live =
                bits_set(filters->base, first_word + positions[i] / 32, positions[i], open[i].live);
            open[kept].key = open[i].key;
            open[kept].live = (uint16_t)live;
            kept += live != 0;
        }
        count = kept;
    }
    for (size_t i = 0; i < count; i++)
        claims[open[i].key] |= (filter_set)open[i].live << first;
}

void KERNEL(probe)(const struct filters *filters, const struct key keys[], filter_set claims[],
                   size_t count) {
    memset(claims, 0, count * sizeof *claims);
    for (size_t at = 0; at < count; at += KEYS_AT_ONCE)
        for (unsigned first = 0; first < FILTERS_MAX && filters->present >> first != 0;
             first += LANES)
            probe_group(filters, first, keys + at, claims + at, min_of(count - at, KEYS_AT_ONCE));
}
