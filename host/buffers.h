/* The memory that DPDK takes for the ports, and the NUMA nodes that it must lie on. */
#pragma once

#include "cache/arena/settings.h"
#include "host/hugepages.h"

#include <linux/if_ether.h>

/* The longest frame, with a VLAN tag. */
static inline uint32_t device_frame_max(const struct device_settings *device) {
    return (uint32_t)device->mtu + ETH_HLEN + 4;
}

/* Of each worker's pool. */
uint32_t device_buffer_count(const struct device_settings *device);
uint16_t device_buffer_size(const struct device_settings *device);

/* The node that it is wired to, or else `fallback`. */
int device_node(const struct device_settings *device, int fallback);

/* At most. `own_node` is that of DPDK's main thread, where drivers allocate too. */
struct node_pages buffer_pages(const struct settings *settings, int own_node);
