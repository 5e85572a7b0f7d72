/* The kernel's end of the host port: a TAP, and a thread that moves frames between it and the
 * workers' rings. The TAP outlasts us, and so do the addresses that it has been given. */
#pragma once

#include "dataplane/net/host_port.h"
#include "dataplane/port/port.h"

/* It runs until the process ends. NULL after a failure. */
struct host_port *host_tap_start(const char *name, const struct port *port, uint32_t worker_count,
                                 struct error *error);
