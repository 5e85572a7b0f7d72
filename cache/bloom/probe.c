#include "cache/bloom/probe.h"

void filters_set(struct filters *filters, unsigned which, uint64_t offset, uint32_t bits) {
    filters->present = (filters->present & ~((filter_set)1 << which)) | (filter_set)(bits > 0)
                                                                            << which;
    filters->first_word[which] = (uint32_t)(offset / sizeof *filters->base);
    filters->bits[which] = bits;
    filters->reciprocal[which] = bits > 0 ? UINT32_MAX / bits : 0;
}

void probe_scalar(const struct filters *filters, const struct key keys[], filter_set claims[],
                  size_t count) {
    for (size_t i = 0; i < count; i++) {
        claims[i] = 0;
        for (filter_set left = filters->present; left != 0; left &= left - 1) {
            int which = __builtin_ctzll(left);
            struct bloom filter = {(uint8_t *)(filters->base + filters->first_word[which]),
                                   filters->bits[which]};
            claims[i] |= (filter_set)bloom_has(filter, &keys[i]) << which;
        }
    }
}

probe_fn *probe_function(enum simd simd) {
    static probe_fn *const by_width[] = {probe_scalar, probe_avx2, probe_avx512};
    return by_width[simd];
}
