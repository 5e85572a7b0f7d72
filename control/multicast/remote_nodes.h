/* The other nodes whose beacons we have heard. A pointer to one lasts until the next tick. */
#pragma once

#include "control/multicast/messages.h"
#include "control/trust/identity.h"

#define NODES_MAX 512

struct multicast_node;

/* Another node, as its last beacon described it. */
struct remote_node {
    uint64_t id;
    struct certificate certificate;
    tick_t heard_at;
    wall_t clock_lag; /* our clock minus its clock */
    unsigned hops;
    struct beacon beacon;
    size_t tuned_count;
    uint64_t tuned[TUNED_MAX];
};

#define REMOTE_NODE_EACH(remote, node)                       \
    for (const struct remote_node *remote = (node)->remotes; \
         remote < (node)->remotes + (node)->remote_count; remote++)

static inline struct endpoint remote_node_endpoint(const struct remote_node *remote) {
    return from_wire(remote->beacon.http);
}

bool remote_node_is_tuned_to(const struct remote_node *remote, uint64_t channel);

/* NULL if there is none. */
const struct remote_node *remote_node_with_id(const struct multicast_node *node, uint64_t id);
const struct remote_node *remote_node_named(const struct multicast_node *node, struct text name);

/* The endorsement must follow `body` in memory. False if it is malformed, or the table is full. */
bool remote_nodes_hear_beacon(struct multicast_node *node, const struct certificate *sender,
                              struct text body, unsigned hops);

/* Also forgets nodes that have been revoked. */
void remote_nodes_forget_silent(struct multicast_node *node);
