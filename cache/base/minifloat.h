/* Whole numbers as small floats: a shift, and the `digits` bits that follow the leading one. The
 * codes sort as the numbers do, and leave no gaps. */
#pragma once

#include "cache/base/base.h"

static inline uint64_t minifloat_of(uint64_t value, unsigned digits) {
    uint64_t shift = excess(63 - (uint64_t)__builtin_clzll(value | 1), digits);
    return (shift << digits) + (value >> shift);
}

/* The least value that has this code. */
static inline uint64_t minifloat_value(uint64_t code, unsigned digits) {
    uint64_t shift = excess(code >> digits, 1);
    return (code - (shift << digits)) << shift;
}
