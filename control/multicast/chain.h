/* Choosing a parent from the beacons: the nearest node that is higher than we are, and the lowest
 * of those. Each node's height comes from its own configuration, so stale beacons cannot form a
 * loop. */
#pragma once

#include "control/multicast/messages.h"

struct multicast_node;
struct remote_node;

struct chain_of_parents {
    uint64_t parent;            /* 0 if there is none */
    struct endpoint next, root; /* a port is 0 if it is not to be used */
};

uint8_t height_of(const struct settings *settings);
void chain_review(struct multicast_node *node);

/* Our parent, its parent, and so on. Returns how many. */
size_t chain_above(const struct multicast_node *node,
                   const struct remote_node *above[HEIGHT_OF_EGRESS]);

/* Adds the discovered parent and root to the settings that the workers will get. */
void chain_add_to(struct settings *settings, const struct chain_of_parents *chain);

/* Undoes chain_add_to(), and returns the chain that the settings had. */
struct chain_of_parents chain_take_from(struct settings *settings);
