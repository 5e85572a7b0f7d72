/* The table, kept by the program umbel-dht. That is our child, and is started again if it dies or
 * hangs. The operations that it had in hand then end in failure. */
#pragma once

#include "control/overlay/dht.h"

/* The message of a failure names the package. */
bool dht_is_installed(struct error *error);

/* Whether the kernel's UDP port is free. */
bool dht_may_listen(uint16_t port, struct error *error);

/* NULL after a failure. It waits up to `patience` for the port. */
struct dht *dht_process_open(const struct dht_setup *setup, tick_t wait_max, struct error *error);
