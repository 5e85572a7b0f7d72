/* Changing a node's settings in two steps, so that a reload that fails changes nothing. */
#pragma once

#include "control/multicast/node.h"

struct event_base;

struct multicast_change {
    bool stops;
    const struct credentials *credentials; /* NULL unless it takes part */
    struct multicast_transport *transport; /* NULL unless the node starts or restarts */
};

/* After success, call multicast_commit() once `settings` are the running ones, or else
 * multicast_abandon(). `credentials` are borrowed until then. */
bool multicast_prepare(struct multicast_node *node, struct event_base *events,
                       const struct settings *settings, const struct credentials *credentials,
                       struct multicast_change *change, struct error *error);
void multicast_commit(struct multicast_node *node, struct multicast_change *change);
void multicast_abandon(struct multicast_change *change);
