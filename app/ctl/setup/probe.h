/* Asking umbeld what DPDK says of a NIC that is bound for it, and that nothing uses. */
#pragma once

#include "cache/arena/arena.h"

enum probe_result { PROBE_FOUND, PROBE_LACKS_DRIVER, PROBE_FAILED };

enum probe_result probe_nic(const char *address, const char *options, struct port_limits *limits,
                            struct error *error);
