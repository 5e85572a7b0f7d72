/* The real clocks, for the outermost loop of a process. All else takes the time as an argument. */
#pragma once

#include "cache/base/base.h"

#include <time.h>

static inline tick_t clock_ticks(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (tick_t)now.tv_sec * SECOND + (tick_t)now.tv_nsec / 1000;
}

static inline wall_t clock_wall(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static inline struct timespec timespec_of(tick_t span) {
    return (struct timespec){(time_t)(span / SECOND), (long)(span % SECOND * 1000)};
}
