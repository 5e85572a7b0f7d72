/* The sum's kernel. */
#include "cache/base/simd.h"
#include "cache/base/sum.h"

typedef uint64_t vector __attribute__((vector_size(WIDTH)));

static inline vector load(const void *bytes) {
    vector loaded;
    memcpy(&loaded, bytes, sizeof loaded);
    return loaded;
}

uint16_t KERNEL(sum)(const char *bytes, size_t len) {
    static const uint8_t keeping_last[2 * WIDTH] = {[WIDTH... 2 * WIDTH - 1] = 0xff};
    uint64_t sum = len % 2 != 0 ? (uint8_t)bytes[--len] : 0;
    /* Whole words may overflow: what their low halves came to follows from the high ones. */
    vector words = load(bytes + len - WIDTH) & load(keeping_last + len % WIDTH);
    vector highs = words >> 32;
#pragma GCC unroll 2
    for (size_t at = 0; at < len / WIDTH * WIDTH; at += WIDTH) {
        vector each = load(bytes + at);
        words += each;
        highs += each >> 32;
    }
    vector halves = words - (highs << 32) + highs;
    for (size_t i = 0; i < WIDTH / sizeof sum; i++)
        sum += halves[i];
    return sum_fold(sum);
}
