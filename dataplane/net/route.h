/* Choosing a next hop: the longest prefix among the ports' networks, their routes and gateways. */
#pragma once

#include "dataplane/net/net.h"

struct ip_route {
    struct interface *interface;
    const struct address *next_hop, *source;
};

/* The interface's address on the same network as `other`, or NULL. */
const struct address *interface_address_near(const struct interface *interface,
                                             const struct address *other);

/* `preferred`, which may be NULL, wins a tie: answers go back the way that they came.
 * The route may borrow `to`. */
bool ip_route_find(struct net *net, const struct address *to, struct interface *preferred,
                   struct ip_route *route);
