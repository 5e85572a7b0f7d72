/* Times each probe in turn on the same keys and digests, and checks that they agree. */
#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "cache/base/random.h"
#include "cache/bloom/digest.h"
#include "cache/bloom/probe.h"
#include "scripts/benchmarks/programs/median.h"

#include <stdio.h>

enum { DIGESTS = 16, ENTRIES = 1000000, BATCH = 64, KEYS = 1 << 20, ROUNDS = 15 };

static struct key keys[KEYS];

static struct key key_numbered(uint64_t number) {
    return (struct key){.halves = {scatter(2 * number + 1), scatter(2 * number + 2)}};
}

static void fill_digests(struct filters *filters, uint64_t bits_per_entry) {
    uint64_t stride =
        round_up(digest_bits(ENTRIES + DIGESTS * 1000, bits_per_entry) / 8, CACHE_LINE);
    uint8_t *digest_area = memory_reserve(DIGESTS * stride);
    filters->base = (const uint32_t *)digest_area;
    for (unsigned digest = 0; digest < DIGESTS; digest++) {
        uint32_t bits = digest_bits(ENTRIES + digest * 1000, bits_per_entry);
        filters_set(filters, digest, digest * stride, bits);
        for (uint64_t entry = 0; entry < ENTRIES; entry++) {
            struct key key = key_numbered(entry * DIGESTS + digest);
            for (unsigned which = 0; which < DIGEST_HASHES; which++)
                bloom_set_bit(digest_area + digest * stride, bloom_position(&key, which, bits),
                              true);
        }
    }
}

static double nanoseconds_per_key(probe_fn *probe, const struct filters *filters,
                                  filter_set claims[]) {
    tick_t began = clock_ticks();
    for (size_t at = 0; at < KEYS; at += BATCH)
        probe(filters, keys + at, claims + at, BATCH);
    return (double)(clock_ticks() - began) * 1000 / KEYS;
}

int main(int count, char *words[]) {
    static const char *const names[] = {"scalar", "avx2", "avx512"};
    static filter_set expected[KEYS], claims[KEYS];
    static struct filters filters;
    double times[COUNT_OF(names)][ROUNDS];
    struct random random = {1};
    ASSERT(count == 2);
    fill_digests(&filters, strtoul(words[1], NULL, 10));
    for (size_t i = 0; i < KEYS; i++)
        keys[i] = key_numbered(random_below(&random, UINT64_C(4) * DIGESTS * ENTRIES));
    for (size_t round = 0; round < ROUNDS; round++) {
        times[0][round] = nanoseconds_per_key(probe_scalar, &filters, expected);
        for (enum simd simd = SIMD_AVX2; simd <= simd_widest(); simd++) {
            memset(claims, 0xff, sizeof claims);
            times[simd][round] = nanoseconds_per_key(probe_function(simd), &filters, claims);
            ASSERT(memcmp(claims, expected, sizeof claims) == 0);
        }
    }
    double plain = median_of(times[0], ROUNDS);
    printf("{\"vs_scalar\": %.3f", plain / median_of(times[simd_widest()], ROUNDS));
    for (int simd = (int)simd_widest(); simd >= 0; simd--)
        printf(", \"%s_ns\": %.2f", names[simd], median_of(times[simd], ROUNDS));
    puts("}");
    return EXIT_SUCCESS;
}
