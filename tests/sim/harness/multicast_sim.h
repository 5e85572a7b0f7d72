/* Two simulated appliances, a pump and a filter, with a transport that a test can see and meddle
 * with. */
#pragma once

#include "control/multicast/intake.h"
#include "control/multicast/node.h"
#include "tests/sim/harness/sim.h"

#define LIVE ORIGIN_URL "/live/"

struct radio {
    struct multicast_transport transport;
    struct multicast_sim *air;
    struct sim *sim;
    struct multicast_node *node;
    struct channel_session *session; /* the last that was opened, while it is */
    uint64_t pace;
};

struct multicast_sim {
    struct radio pump, filter;
    bool holds_pushes;

    struct builder push, announcement; /* the pump's last of each */
    char announcement_room[ANNOUNCEMENT_BYTES_MAX];
    tick_t now;
};

/* The filter is tuned to LIVE by hand. `more` is for its file. */
struct multicast_sim *multicast_sim_start(const char *more);
void multicast_sim_finish(struct multicast_sim *air);
void multicast_sim_advance(struct multicast_sim *air, tick_t span);

/* To the filter, and then lets it store. */
void multicast_sim_deliver(struct multicast_sim *air, struct text push);
