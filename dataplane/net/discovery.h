/* IPv6 neighbour discovery (RFC 4861), with the listener reports (RFC 3810) that make a snooping
 * switch pass solicitations to us. Addresses and routers are configured, not learnt. */
#pragma once

#include "dataplane/net/net.h"

struct address link_local_address(struct mac mac);

/* Whether it is for discovery_receive(). Every worker must see such a packet. */
bool is_discovery(const struct packet *packet);

void discovery_receive(const struct packet *packet, bool overheard);
void discovery_solicit(struct interface *interface, const struct address *target);
void discovery_announce(struct interface *interface);
