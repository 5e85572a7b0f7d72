/* The data plane's process: DPDK, the ports, and a polling thread for each worker. */
#pragma once

#include "cache/arena/arena.h"

struct dataplane;

/* Starts DPDK and the ports, and allocates all that they will need. NULL on failure. */
struct dataplane *dataplane_open(const struct arena *arena, bool hugepages, struct error *error);

/* Serves until SIGTERM, which the caller has blocked, and then closes the ports. */
void dataplane_run(struct dataplane *dataplane);
