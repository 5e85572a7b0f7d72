/* A peer that is nothing but a script: it sends the cache hand-made segments, and keeps each one
 * that comes back. So TCP is checked against the RFCs, and not only against itself. */
#pragma once

#include "dataplane/tcp/segment.h"
#include "tests/sim/harness/sim.h"

#define PROBE_PORT 999
#define PROBE_HEARD_MAX 4096
#define PROBE_RTT (4 * MILLISECOND) /* as the handshake makes it seem */

struct heard {
    tick_t at;
    seq_t seq, ack;
    uint32_t len;
    uint16_t window;
    uint8_t flags, ecn;
    struct tcp_options options;
};

struct probe {
    struct sim *sim;
    uint16_t port;
    seq_t seq, ack; /* what its next segment will carry */
    uint16_t window;
    uint8_t ecn, syn_flags; /* in the IP header; and besides SYN itself */
    size_t count;           /* set to 0 to start listening afresh */
    struct heard heard[PROBE_HEARD_MAX];
};

/* There is one probe at a time. It lasts until the next call. */
struct probe *probe_start(struct sim *sim);

/* Sends a segment and waits a millisecond, during which `heard` starts afresh. `options` may be
 * NULL. */
void probe_send(struct probe *probe, uint8_t flags, struct text data,
                const struct tcp_options *options);

/* The three-way handshake. */
struct probe *probe_connect(struct sim *sim, const struct tcp_options *options);

struct probe *probe_reconnect(struct probe *probe, const struct tcp_options *options);

/* From the host to the cache, in the family that the simulation's clients use. */
struct path path_to_cache(struct sim *sim);

/* Sends a request for `path`, and moves on past it. */
void probe_get(struct probe *probe, const char *path);
