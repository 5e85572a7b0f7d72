/* One appliance that lasts from input to input, as starting one costs far more than running it. */
#pragma once

#include "tests/sim/harness/probe.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* For one that outlives an input: it lies in mapped memory, where the leak checker does not look.
 */
void fuzz_keep(const struct sim *sim);

/* Ends whatever the last input left open, and aborts if anything has leaked. /small and /big are
 * stored. `more` is of the configuration, and the same each time. */
struct sim *fuzz_begin(const char *more);

/* The next `len` bytes as a number; zeros once the input has run out. */
static inline uint32_t draw(struct text *input, size_t len) {
    uint32_t value = 0;
    for (; len > 0 && input->len > 0; len--, *input = text_after(*input, 1))
        value = value << 8 | (uint8_t)input->data[0];
    return value;
}

static inline struct text draw_bytes(struct text *input, size_t most) {
    struct text bytes = text_first(*input, most);
    *input = text_after(*input, bytes.len);
    return bytes;
}
