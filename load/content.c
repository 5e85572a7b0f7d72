#include "load/content.h"

#include "cache/base/random.h"

void pattern_init(struct pattern *pattern) {
    for (size_t i = 0; i < sizeof pattern->bytes; i++)
        pattern->bytes[i] = (char)scatter(i % PATTERN_PERIOD + 1);
}

uint64_t path_hash(struct text path) {
    return mix_text(&fixed_seed, path);
}

void sample_digest(struct sample *sample, struct text bytes, uint64_t stride) {
    uint64_t at = sample->next_at - sample->length, digest = sample->digest;
    for (; at < bytes.len; at += stride)
        digest = digest * 257 + (uint8_t)bytes.data[at];
    *sample = (struct sample){sample->length, sample->length + at, digest};
}

void sample_compare(struct sample *sample, struct text bytes, uint64_t stride,
                    const char *expected) {
    uint64_t at = sample->next_at - sample->length, digest = sample->digest;
    for (; at < bytes.len; at += stride)
        digest |= (uint8_t)(bytes.data[at] ^ expected[at]);
    *sample = (struct sample){sample->length, sample->length + at, digest};
}
