/* A parent's copies of its children's filters. Those of one shape share a bank, in which their bits
 * for one position lie side by side. So one load tests up to 64 children. */
#pragma once

#include "cache/base/simd.h"
#include "cache/bloom/bloom.h"

#define MIRRORS_MAX 512
#define BANK_WIDTH_MAX 64
#define MIRROR_KEYS_MAX 64
#define NOBODY UINT16_MAX

/* The defaults of community.alpha, community.beta and community.push_after. */
#define USUAL_ALPHA 8
#define USUAL_BETA 32
#define USUAL_PUSH_AFTER_MS 100

/* The paper's m and k. `bits` is a multiple of 64. */
struct filter_shape {
    uint32_t bits, hashes;
};

static inline bool shape_equal(struct filter_shape a, struct filter_shape b) {
    return a.bits == b.bits && a.hashes == b.hashes;
}

/* For a child with so many objects, among so many children: one at which under 1 % of look-ups
 * get a false hit from any of them. `present` is kept while it will do, and what is not 0 in
 * `wanted` is obeyed. */
struct filter_shape shape_for(uint64_t entries, uint32_t children, struct filter_shape present,
                              struct filter_shape wanted);

struct bank {
    uint64_t first_word;
    uint64_t live; /* a bit for each column that is whole */
    struct filter_shape shape;
    uint32_t width; /* a power of two; 0 if the bank is not in use */
    uint16_t owners[BANK_WIDTH_MAX];
};

struct banks {
    uint32_t count;
    struct bank each[MIRRORS_MAX];
};

/* The bits of all columns at a position, from the lowest up. Those above the width mean nothing. */
static inline uint64_t bank_slice(const uint64_t *base, const struct bank *bank,
                                  uint32_t position) {
    uint64_t at = (uint64_t)position * bank->width;
    return load_relaxed(&base[bank->first_word + at / 64]) >> at % 64;
}

/* Keys, with each word in the host's order and side by side. */
struct key_batch {
    size_t count;
    const struct key *keys;
    uint32_t words[4][MIRROR_KEYS_MAX];
};

/* Writes to columns[i] those that have the i-th key. Safe on any thread. */
typedef void bank_probe_fn(const uint64_t *base, const struct bank *bank,
                           const struct key_batch *batch, uint64_t columns[]);

bank_probe_fn bank_probe_scalar, bank_probe_avx2, bank_probe_avx512;

bank_probe_fn *bank_probe_function(enum simd simd);

/* A bit for each owner. */
struct claimants {
    uint64_t words[MIRRORS_MAX / 64];
};

static inline void claimants_drop(struct claimants *claimants, uint32_t owner) {
    if (owner < MIRRORS_MAX)
        claimants->words[owner / 64] &= ~(UINT64_C(1) << owner % 64);
}

/* For up to MIRROR_KEYS_MAX keys. */
void mirrors_probe(bank_probe_fn *probe, const uint64_t *base, const struct banks *banks,
                   const struct key keys[], struct claimants claimants[], size_t count);

/* Zeroed to begin with. */
struct round_robin {
    uint64_t turns, named_at[MIRRORS_MAX];
};

/* Names the claimant that was named longest ago, or NOBODY. */
uint16_t rota_name(struct round_robin *round_robin, const struct claimants *claimants);
