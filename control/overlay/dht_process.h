/* Running the DHT in a child process, umbel-dht. If the child dies or hangs, its operations fail
 * and it is started again. */
#pragma once

#include "control/overlay/dht.h"

/* On failure, `error` names the package to install. May block. */
bool dht_is_installed(struct error *error);

/* Whether the kernel's UDP port is free. */
bool dht_may_listen(uint16_t port, struct error *error);

/* Waits up to `wait_max` for the port to be free. NULL on failure. */
struct dht *dht_process_open(const struct dht_setup *setup, tick_t wait_max, struct error *error);

/* For a port that a DHT has only just been destroyed on. It does not wait. */
struct dht *dht_process_take_over(const struct dht_setup *setup);
