/* This node's part in multicast push and request routing (Touch and Hughes, "The LSAM Proxy
 * Cache"). It may be a pump, a filter, a link in a chain of parents, or any of them together. All
 * that it knows is soft: it is heard again within seconds of a restart. Thread: the control
 * plane's. */
#pragma once

#include "cache/base/rate.h"
#include "control/multicast/chain.h"
#include "control/multicast/filter.h"
#include "control/multicast/messages.h"
#include "control/multicast/mobility.h"
#include "control/multicast/prefixes.h"
#include "control/multicast/pump.h"
#include "control/multicast/remote_nodes.h"
#include "control/replacement/keeper.h"
#include "control/trust/notary.h"

struct multicast_node {
    struct keeper *keeper;
    const struct settings *settings; /* the running ones */
    struct transport *transport;     /* NULL while it takes no part */
    struct credentials credentials;
    struct notary notary;
    struct rate checks;
    tick_t now, started_at, beacon_at, beaconed_at, reviewed_at;
    wall_t wall;
    struct error trouble;
    tick_t trouble_at;

    uint64_t allowance; /* bytes a second, for all that is speculative */
    uint64_t client_bytes;

    size_t remote_count;
    struct remote_node remotes[NODES_MAX];
    struct pumping pump;
    struct filter filter;
    struct mobility mobility;
    struct chain_of_parents chain;
};

/* It takes over the transport, and reads `credentials`, which the caller has filled in. */
void multicast_start(struct multicast_node *node, struct transport *transport);
void multicast_stop(struct multicast_node *node);

/* Does a bounded amount of work. Returns whether it wants the next tick soon. */
bool multicast_tick(struct multicast_node *node, tick_t now, wall_t wall);

/* Sets its clocks to the real ones, between ticks. */
void multicast_wake(struct multicast_node *node);

/* A datagram from the announcement channel, and the TTL that it came with. */
void multicast_hear(struct multicast_node *node, struct text bytes, uint8_t ttl);

/* Where other nodes reach this one. */
struct endpoint own_endpoint(const struct settings *settings);

/* The rest is for this folder. */

static inline struct stats *multicast_stats(const struct multicast_node *node) {
    return &node->keeper->view.lane->stats;
}

static inline uint64_t multicast_own_id(const struct multicast_node *node) {
    return credentials_id(&node->credentials);
}

/* How NORM knows it. Neither 0 nor all ones is allowed. */
static inline uint32_t sender_number(uint64_t id) {
    return 1 + (uint32_t)(id % INT32_MAX);
}

/* The most that multicast_announce() takes. */
#define ANNOUNCED_MAX \
    (ANNOUNCEMENT_BYTES_MAX - sizeof(struct announcement) - sizeof(struct endorsement))
void multicast_announce(struct multicast_node *node, enum announcement_type type, struct text body);

/* For a change that others should not wait a second for. */
void multicast_beacon_soon(struct multicast_node *node);

/* It is logged unless it is the same as the last, and `umbelctl channels` shows it for a while. */
void multicast_note_trouble(struct multicast_node *node, const char *format, ...) PRINTF_LIKE(2);
