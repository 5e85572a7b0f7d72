/* The shared part of cache/store/wakeup.h. Any thread writes any of it, with atomic operations. */
#pragma once

#include "cache/arena/settings.h"

#define WAKEUP_CHANNELS 4096

struct wakeups {
    alignas(CACHE_LINE) uint64_t subscribers[WAKEUP_CHANNELS]; /* a bit for each worker */
    struct wakeup_inbox {
        alignas(CACHE_LINE) uint64_t summary; /* a bit for each word of `posted` that has any */
        uint64_t posted[WAKEUP_CHANNELS / 64];
    } inboxes[WORKERS_MAX];
};

_Static_assert(WORKERS_MAX <= 64 && WAKEUP_CHANNELS <= 64 * 64, "each set is one word");
