/* The data plane's process: DPDK, the ports, and a polling thread for each worker. */
#pragma once

#include "cache/arena/arena.h"

struct dataplane;

/* Starts DPDK and the ports, and allocates all that they will need. NULL on failure.
 * This runs as root, so `settings` must not be the arena's, which either plane could have written.
 */
struct dataplane *dataplane_open(const struct arena *arena, const struct settings *settings,
                                 struct error *error);

/* Serves until SIGTERM, which the caller has blocked, and then closes the ports. Fails if a NIC
 * stops sending: opening it again is what resets it. */
bool dataplane_run(struct dataplane *dataplane, struct error *error);
