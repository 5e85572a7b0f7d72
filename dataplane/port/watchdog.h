/* Noticing that a NIC has stopped sending. It knows nothing of DPDK, and takes the time as given.
 */
#pragma once

#include "cache/base/base.h"

#define STALL_LIMIT (5 * SECOND)

struct tx_progress {
    uint64_t taken, sent; /* frames so far: that the driver has taken, and that the NIC counts */
    /* The longest time for which one of the queues has taken nothing that it was offered. */
    tick_t refused_since, refused_at;
};

struct watchdog {
    struct tx_progress last;
    tick_t up_since;
    /* The looks that found more frames taken since the NIC's count last moved, and the first's
     * time. */
    unsigned unsent_looks;
    tick_t unsent_since;
};

/* Call several times a second. `watchdog` starts zeroed. */
bool watchdog_sees_stall(struct watchdog *watchdog, struct tx_progress progress, bool link_is_up,
                         tick_t now);
