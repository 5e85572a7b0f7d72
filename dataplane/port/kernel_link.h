/* What Linux says about an interface that DPDK reaches through it. */
#pragma once

#include "cache/base/log.h"

/* Checks that it exists and is up, lowers `*mtu` to its own, and lets multicast in. */
bool kernel_link_prepare(const char *name, uint16_t *mtu, struct error *error);

/* Checks that it has a queue for each worker, and keeps other instances off it while we run. */
bool kernel_link_claim_for_xdp(const char *name, uint32_t queues, struct error *error);

bool kernel_link_is_running(const char *name);
