/* Two simulated appliances, a pump and a filter, with a transport that a test can see and meddle
 * with. */
#pragma once

#include "control/multicast/intake.h"
#include "control/multicast/node.h"
#include "tests/sim/harness/sim.h"

#define LIVE ORIGIN_URL "/live/"

struct radio {
    struct multicast_transport transport;
    struct airwaves *air;
    struct sim *sim;
    struct multicast_node *node;
    struct channel_session *session; /* the last that was opened, while it is */
    uint64_t pace;
};

struct airwaves {
    struct radio pump, filter;
    bool holds_pushes;

    struct builder push, announcement; /* the pump's last of each */
    char announcement_room[ANNOUNCEMENT_BYTES_MAX];
    tick_t now;
};

/* The filter is tuned to LIVE by hand. `more` is for its file. */
struct airwaves *airwaves_start(const char *more);
void airwaves_finish(struct airwaves *air);
void airwaves_advance(struct airwaves *air, tick_t span);

/* To the filter, and then lets it store. */
void airwaves_deliver(struct airwaves *air, struct text push);
