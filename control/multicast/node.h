/* This node's part in multicast push and request routing (Touch and Hughes, "The LSAM Proxy
 * Cache"). The node may be any mix of a pump, which sends objects, a filter, which receives them,
 * and a link in a chain of parents.
 *
 * A file calls only files on later lines, or to its right:
 *
 *     events      setup.c network.c norm.c relay.c group_socket.c seal.c
 *     driver      node.c
 *     roles       pump.c pump_channels.c filter.c channel_keys.c intake.c mobility.c chain.c
 *     shared      heard_channels.c remote_nodes.c announce.c trouble.c push.c
 *
 * The driver and the roles send through transport.h, which network.c implements.
 *
 * All its state is soft: the node hears it again within seconds of a restart.
 * Thread: the control plane's. */
#pragma once

#include "control/multicast/node_state.h"

/* Takes ownership of `transport`. The caller must first fill in `node->credentials`. */
void multicast_start(struct multicast_node *node, struct multicast_transport *transport);
void multicast_stop(struct multicast_node *node);

/* Does a bounded amount of work. Returns whether it wants the next tick soon. */
bool multicast_tick(struct multicast_node *node, tick_t now, wall_t wall);

/* Updates the node's clocks. Call it before handling an event between ticks. */
void multicast_wake(struct multicast_node *node);

/* Handles a datagram from the announcement channel. `ttl` is the one that it arrived with. */
void multicast_hear(struct multicast_node *node, struct text bytes, uint8_t ttl);

/* Where other nodes reach this one. */
struct endpoint own_endpoint(const struct settings *settings);
