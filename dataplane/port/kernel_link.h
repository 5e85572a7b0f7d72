/* What Linux says about an interface that DPDK reaches through it. */
#pragma once

#include "cache/base/log.h"

/* Brings it up, lowers `*mtu` to its own, and lets multicast in. */
bool kernel_link_prepare(const char *name, uint16_t *mtu, struct error *error);

/* Checks that it has a queue for each worker, and keeps other instances off it while we run. */
bool kernel_link_claim_for_xdp(const char *name, uint32_t queues, struct error *error);

bool kernel_link_is_up(const char *name);
bool kernel_link_is_running(const char *name);

/* Each gives a descriptor, or -1. The TAP is up, and stays when that is closed. The TUN is down,
 * and goes. */
int kernel_link_make_tap(const char *name, const uint8_t mac[6], uint16_t mtu, struct error *error);
int kernel_link_make_tun(const char *name, struct error *error);

bool kernel_link_set_up(const char *name, bool up);
