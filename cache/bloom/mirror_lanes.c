/* One key in each lane. A hash function's slices are fetched while those of the one before are
 * tested. */
#include "cache/bloom/lanes.h"
#include "cache/bloom/mirror.h"

static void find_positions(const struct bank *bank, const struct key_batch *batch, unsigned which,
                           uint32_t positions[]) {
    const lanes bits = (lanes){0} + bank->shape.bits,
                reciprocal = (lanes){0} + UINT32_MAX / bank->shape.bits;
    for (size_t i = 0; i < batch->count; i += LANES) {
        lanes hashes = lanes_at(&batch->words[which % 4][i]) +
                       which / 4 * lanes_at(&batch->words[(which + 1) % 4][i]);
        *(lanes *)&positions[i] = modulo(hashes, bits, reciprocal);
    }
}

static inline void prefetch_slice(const uint64_t *base, const struct bank *bank,
                                  uint32_t position) {
    prefetch(&base[bank->first_word + (uint64_t)position * bank->width / 64]);
}

void KERNEL(bank_probe)(const uint64_t *base, const struct bank *bank,
                        const struct key_batch *batch, uint64_t columns[]) {
    uint32_t positions[2][MIRROR_KEYS_MAX];
    uint8_t open[MIRROR_KEYS_MAX];
    size_t count = batch->count;
    find_positions(bank, batch, 0, positions[0]);
    for (size_t i = 0; i < count; i++) {
        prefetch_slice(base, bank, positions[0][i]);
        columns[i] = bank->live;
        open[i] = (uint8_t)i;
    }
    for (unsigned which = 0; which < bank->shape.hashes && count > 0; which++) {
        const uint32_t *these = positions[which % 2];
        uint32_t *next = positions[(which + 1) % 2];
        bool is_last = which + 1 == bank->shape.hashes;
        size_t kept = 0;
        if (!is_last)
            find_positions(bank, batch, which + 1, next);
        for (size_t i = 0; i < count; i++) {
            uint8_t key = open[i];
            bool stays = (columns[key] &= bank_slice(base, bank, these[key])) != 0;
            prefetch_slice(base, bank, stays && !is_last ? next[key] : 0);
            open[kept] = key;
            kept += stays;
        }
        count = kept;
    }
}
