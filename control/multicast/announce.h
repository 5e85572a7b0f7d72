/* Sending signed messages on the announcement channel. */
#pragma once

#include "control/multicast/messages.h"
#include "control/trust/notary.h"

struct multicast_node;

/* The longest body that multicast_announce() takes. */
#define ANNOUNCED_MAX \
    (ANNOUNCEMENT_BYTES_MAX - sizeof(struct announcement) - sizeof(struct endorsement))
void multicast_announce(struct multicast_node *node, enum announcement_type type, struct text body);

/* Brings the next beacon forward, for a change that other nodes should hear of at once. */
void multicast_beacon_soon(struct multicast_node *node);
