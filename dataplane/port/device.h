/* What differs between the port drivers: how each is named to DPDK, and what it needs of Linux. */
#pragma once

#include "cache/arena/arena.h"

struct device {
    uint16_t id; /* DPDK's port number */
    uint16_t mtu;
};

/* `node` is this cache's name, from which a made-up link address is derived. */
bool device_attach(struct device *device, const struct port_settings *settings, const char *node,
                   uint32_t number, uint32_t queue_count, struct error *error);
