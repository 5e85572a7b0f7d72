/* Keeps the filter that a child shows its parent: of the right shape, and with its changes counted.
 */
#pragma once

#include "control/community/child.h"
#include "control/replacement/reclaimer.h"
#include "control/replacement/summary.h"

/* Zeroed to begin with, but for the first two. */
struct own_filter {
    struct reclaimer *reclaimer;
    struct child *child;
    bool running;
    struct summary summary;
};

/* Does a bounded amount of work, after the reclaimer's tick. Returns whether it has more. */
bool own_filter_tick(struct own_filter *own, const struct community_settings *settings, tick_t now,
                     wall_t wall);
void own_filter_stop(struct own_filter *own);
