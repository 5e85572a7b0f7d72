/* How long an origin took to send something, as a 16-bit float: microseconds to 1 part in 2,048, up
 * to 50 days. The codes sort as the times do. Records hold one, so the format is the arena's. */
#pragma once

#include "cache/base/minifloat.h"

typedef uint16_t fetch_time_t;

#define FETCH_TIME_DIGITS 11

static inline fetch_time_t fetch_time_of(tick_t span) {
    return (fetch_time_t)min_of(minifloat_of(span, FETCH_TIME_DIGITS), UINT16_MAX);
}

static inline tick_t fetch_time_span(fetch_time_t code) {
    return minifloat_value(code, FETCH_TIME_DIGITS);
}
