/* Stands between one NORM session and the network, so that NORM sees no packet that has not been
 * authenticated. NORM has no hook for that, so its session runs on the loopback interface. It is a
 * multicast one even there, as with unicast NORM would not hold back its requests for repairs. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/arena/stats.h"
#include "control/multicast/seal.h"

#define RELAY_GROUP "239.255.76.1"
#define RELAY_HOST "127.0.0.1"

struct event_base;
struct relay;

/* NULL if it fails. */
struct relay *relay_open(struct event_base *events, const struct multicast_settings *settings,
                         uint32_t group, const struct channel_key *key, struct stats *stats);

/* NORM's session is to be on this port of RELAY_GROUP, and to hear only this port of RELAY_HOST. */
uint16_t relay_port(const struct relay *relay);

/* From then on it takes only what NORM sends from that port of RELAY_HOST. */
bool relay_connect(struct relay *relay, uint16_t norms_port);

/* It may be NULL. */
void relay_close(struct relay *relay);
