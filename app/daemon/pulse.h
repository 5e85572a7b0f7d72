/* For how long one thread of a child has shown no sign of life. */
#pragma once

#include "cache/base/base.h"

/* Starts zeroed. */
struct pulse {
    uint64_t beat;
    bool was_ready;
    tick_t at;
};

/* Becoming ready is a sign of life too. A start can take longer than a running child may be silent,
 * and its first heartbeat can come after we have seen it ready. */
static inline tick_t pulse_silence(struct pulse *pulse, uint64_t beat, bool is_ready,
                                   tick_t started_at, tick_t now) {
    if (beat != pulse->beat || is_ready != pulse->was_ready || pulse->at < started_at)
        *pulse = (struct pulse){beat, is_ready, now};
    return now - pulse->at;
}
