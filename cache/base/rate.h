/* A limit on how often something may happen, with a second's worth allowed at once. */
#pragma once

#include "cache/base/base.h"

struct rate {
    uint64_t per_second; /* 0 for no limit */
    uint64_t paid_until; /* nanoseconds */
};

static inline bool rate_allows(struct rate *rate, tick_t now) {
    if (rate->per_second == 0)
        return true;
    uint64_t paid_until = max_of(rate->paid_until, now * 1000) + SECOND * 1000 / rate->per_second;
    if (paid_until > (now + SECOND) * 1000)
        return false;
    rate->paid_until = paid_until;
    return true;
}
