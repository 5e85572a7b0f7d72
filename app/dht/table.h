/* The table, on OpenDHT. Results go straight to the control plane, from OpenDHT's own thread. */
#pragma once

#include "control/overlay/dht_wire.h"

bool table_open(const struct dht_setup *setup, int socket, struct error *error);

/* Call often. Returns whether it takes requests now. */
bool table_tend(tick_t now);

void table_begin(const struct dht_message *request, struct text value);
