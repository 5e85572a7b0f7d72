/* Joining and leaving groups in the DHT, at a bounded rate. Before it joins a group, the node
 * counts the holders, to see whether another is needed. */
#pragma once

#include "control/overlay/dht.h"

struct overlay;

/* Returns whether it wants the next tick soon. */
bool publishing_tick(struct overlay *overlay);
void publishing_hear(struct overlay *overlay, const struct dht_event *event);

/* Announces every group again, after the node has rejoined or its address has changed. */
void publishing_renew_all(struct overlay *overlay);
