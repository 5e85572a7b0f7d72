/* What one HTTP/2 connection may cost us. docs/http2.md lists these. */
#pragma once

#include "cache/arena/stats.h"

#include <string.h>

#define H2_STREAMS_MAX 128
#define H2_WORK_MAX 256 /* requests, with those of reset streams that go on */
#define H2_CONTINUATIONS_MAX 16
#define H2_STREAM_WINDOW (256 * KIB)
#define H2_CONNECTION_WINDOW MIB

#define H2_LARGE_HEAD (16 * KIB) /* once it is decoded */
#define H2_TINY_DATA 256
/* Between a response's end and the reset of its upload. curl drops a response that comes with it.
 */
#define H2_UPLOAD_GRACE SECOND

/* What gets a client nothing, or costs us far more than it. Each may happen so often in a period.
 */
#define H2_PERIOD (10 * SECOND)
#define H2_NUISANCES(X)      \
    X(resets, 2000)          \
    X(provoked_resets, 1000) \
    X(pings, 1000)           \
    X(settings, 100)         \
    X(empty_frames, 1000)    \
    X(window_updates, 1000)  \
    X(large_heads, 1000)

#define AS_NUISANCE_ID(name, most) NUISANCE_##name,
enum nuisance { H2_NUISANCES(AS_NUISANCE_ID) NUISANCE_COUNT };

/* Starts zeroed. */
struct nuisances {
    tick_t period_ends;
    uint16_t counts[NUISANCE_COUNT];
    /* An honest client sends a few small frames for each request, and for what it is sent. */
    uint16_t small_frames_earned;
};

static inline void nuisances_earn(struct nuisances *all, size_t small_frames) {
    all->small_frames_earned = (uint16_t)min_of(all->small_frames_earned + small_frames, 10000);
}

/* False if it is one too many, which is then counted. */
static inline bool nuisances_allow(struct nuisances *all, enum nuisance which, tick_t now,
                                   struct stats *stats) {
#define AS_NUISANCE_ROW(name, most) {most, offsetof(struct stats, h2_too_many_##name)},
    static const struct { size_t most, counter; } rows[] = {H2_NUISANCES(AS_NUISANCE_ROW)};
    if (now >= all->period_ends) {
        memset(all->counts, 0, sizeof all->counts);
        all->period_ends = now + H2_PERIOD;
    }
    if (likely(++all->counts[which] <= rows[which].most))
        return true;
    ++*(uint64_t *)((char *)stats + rows[which].counter);
    return false;
}
