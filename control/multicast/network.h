/* The transport for a real network: UDP for announcements, and NORM (RFC 5740) for pushes. Its
 * event handlers call multicast_hear(), intake_receive() and pump_send_some(). */
#pragma once

#include "control/multicast/transport.h"

struct event_base;
struct multicast_node;

/* NULL if it fails. */
struct multicast_transport *network_transport_open(struct event_base *events,
                                                   const struct multicast_settings *settings,
                                                   struct multicast_node *node,
                                                   struct error *error);
