/* Choosing a parent from the beacons: the nearest node that is higher than we are, and of those the
 * lowest. Heights come from each node's own file, so no loop can form however stale the news is. */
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

/* The workers' settings are the running ones, with what has been found. */
void chain_add_to(struct settings *settings, const struct chain_of_parents *chain);

/* The reverse, which gives the chain that they had. */
struct chain_of_parents chain_take_from(struct settings *settings);
