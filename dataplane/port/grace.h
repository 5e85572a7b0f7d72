/* A grace period before DPDK's interrupt thread unmaps memory.
 *
 * When a memif's peer leaves, the driver marks the port as down and at once unmaps its rings, while
 * a polling thread may still be among them. It offers no hook in between, so we take the place of
 * munmap(), and there wait until each of those threads has come round again. */
#pragma once

#include "cache/arena/settings.h"

struct poll_count {
    alignas(CACHE_LINE) uint64_t value;
};

extern struct poll_count poll_counts[WORKERS_MAX];

/* A polling thread calls this at each turn, when it is in no driver. */
static inline void grace_note_turn(uint32_t thread) {
    store_release(&poll_counts[thread].value, poll_counts[thread].value + 1);
}
