#include "cache/bloom/mirror.h"

/* 28 % of the bits are then set, and so each hash function divides the false hits by 3.5. */
#define BITS_PER_HASH 3
/* So that small caches share one bank. An empty stretch costs nothing to send. */
#define BITS_MIN 65536

struct filter_shape shape_for(uint64_t entries, uint32_t children, struct filter_shape present,
                              struct filter_shape wanted) {
    uint32_t hashes = 5U + (children > 4) + (children > 16) + (children > 64) + (children > 256);
    if (wanted.hashes != 0 || present.hashes == hashes + 1)
        hashes = wanted.hashes != 0 ? wanted.hashes : present.hashes;
    uint64_t bits =
        clamp(power_of_two_above(entries * hashes * BITS_PER_HASH), BITS_MIN, BLOOM_BITS_MAX);
    if (wanted.bits != 0 || present.bits == 2 * bits)
        bits = wanted.bits != 0 ? wanted.bits : present.bits;
    return (struct filter_shape){(uint32_t)bits, hashes};
}

void bank_probe_scalar(const uint64_t *base, const struct bank *bank, const struct key_batch *batch,
                       uint64_t columns[]) {
    for (size_t i = 0; i < batch->count; i++) {
        uint64_t left = bank->live;
        for (unsigned which = 0; which < bank->shape.hashes && left != 0; which++)
            left &=
                bank_slice(base, bank, bloom_position(&batch->keys[i], which, bank->shape.bits));
        columns[i] = left;
    }
}

bank_probe_fn *bank_probe_function(enum simd simd) {
    static bank_probe_fn *const by_width[] = {bank_probe_scalar, bank_probe_avx2,
                                              bank_probe_avx512};
    return by_width[simd];
}

void mirrors_probe(bank_probe_fn *probe, const uint64_t *base, const struct banks *banks,
                   const struct key keys[], struct claimants claimants[], size_t count) {
    ASSERT(count <= MIRROR_KEYS_MAX);
    struct key_batch batch = {.count = count, .keys = keys};
    for (size_t i = 0; i < count; i++)
        for (unsigned word = 0; word < COUNT_OF(batch.words); word++)
            batch.words[word][i] = bloom_hash(&keys[i], word);
    memset(claimants, 0, count * sizeof *claimants);
    for (const struct bank *bank = banks->each; bank < banks->each + banks->count; bank++) {
        uint64_t columns[MIRROR_KEYS_MAX];
        if (bank->live == 0)
            continue;
        probe(base, bank, &batch, columns);
        for (size_t i = 0; i < count; i++) {
            for (uint64_t left = columns[i]; left != 0; left &= left - 1) {
                uint16_t owner = bank->owners[__builtin_ctzll(left)];
                claimants[i].words[owner / 64] |= UINT64_C(1) << owner % 64;
            }
        }
    }
}

uint16_t rota_name(struct round_robin *round_robin, const struct claimants *claimants) {
    uint16_t named = NOBODY;
    for (unsigned word = 0; word < COUNT_OF(claimants->words); word++) {
        for (uint64_t left = claimants->words[word]; left != 0; left &= left - 1) {
            uint16_t owner = (uint16_t)(64 * word + (unsigned)__builtin_ctzll(left));
            if (named == NOBODY || round_robin->named_at[owner] < round_robin->named_at[named])
                named = owner;
        }
    }
    if (named != NOBODY)
        round_robin->named_at[named] = ++round_robin->turns;
    return named;
}
