/* This node's part in multicast push and request routing (Touch and Hughes, "The LSAM Proxy
 * Cache"). It may be a pump, a filter, a link in a chain of parents, or any of them together. All
 * that it knows is soft: it is heard again within seconds of a restart. Thread: the control
 * plane's. */
#pragma once

#include "control/multicast/node_state.h"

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
