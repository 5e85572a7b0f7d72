/* The handshake service as a process. It is the only one that keeps private keys. */
#pragma once

#include "cache/arena/arena.h"

/* With a thread for each CPU that it may use, up to one for each worker. Returns at SIGTERM, which
 * must be blocked. */
bool handshake_service_run(const struct arena *arena, struct error *error);
