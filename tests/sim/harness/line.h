/* Downloads over an access line, which has 100 Mb/s and a round trip of 40 ms unless it is changed.
 * The client is our own stack. */
#pragma once

#include "tests/sim/harness/sim.h"

#define LINE_RATE UINT64_C(12500000)
#define LINE_RTT (40 * MILLISECOND)
#define LINE_BDP (LINE_RATE * LINE_RTT / SECOND)
#define SEGMENT_BYTES 2000000

struct download {
    struct sim *sim;
    struct peer *client;
    struct tcp_conn *conn; /* the cache's end */
    struct bottleneck *down, *up;
    unsigned outstanding; /* requests */
    /* Optional. It is called after each step. */
    void (*watch)(struct download *download);
};

/* Stores "/segment", and connects. `more` is of the configuration. The buffer holds one round trip.
 */
struct download download_start(const char *algorithm, const char *more);

/* Asks for the segment again and again for so long. Returns the share of the line's present rate
 * that has arrived meanwhile, in percent. */
unsigned download_for(struct download *download, tick_t span);

/* Lets what has been asked for arrive, and pauses. Returns how long one more segment then takes. */
tick_t download_segment(struct download *download, tick_t pause);

/* The mean time that frames have queued since the last call. */
tick_t download_queueing(struct download *download);
