#include "host/buffers.h"

#include "firmware/hint.h"
#include "host/nic.h"

#define BYTES_FOR_DPDK (16 * MIB)
/* A NIC's driver keeps tables of its own. */
#define BYTES_PER_PCI_DEVICE (32 * MIB)
/* Its rings, and a bond's buffers for LACP. */
#define BYTES_PER_QUEUE (2 * MIB)
/* Besides the frame: its mbuf, and its share of the other pools. */
#define BYTES_PER_BUFFER (2 * KIB)

/* A bond's members each fill their rings from its pool. */
uint32_t device_buffer_count(const struct device_settings *device) {
    return 4096 * (1 + device_nic_count(device)) - 1;
}

/* NICs count buffers in KiB. XDP takes 256 bytes in front of the frame and its hint, and all of a
 * buffer must fit a page. */
uint16_t device_buffer_size(const struct device_settings *device) {
    uint64_t least = device_frame_max(device) + 256 + sizeof(struct hint);
    return (uint16_t)round_up(least, device->driver == DRIVER_AF_XDP && least > 3 * KIB ? CACHE_LINE
                                                                                        : KIB);
}

static int node_or(const char *nic, int fallback) {
    int node = nic_node(nic);
    return node != ANY_NODE ? node : fallback;
}

int device_node(const struct device_settings *device, int fallback) {
    return node_or(device_nic(device, 0), fallback);
}

struct node_pages buffer_pages(const struct settings *settings, int own_node) {
    uint64_t bytes[NUMA_NODES_MAX] = {0}, workers = settings->workers.cores.count;
    bytes[own_node] = BYTES_FOR_DPDK;
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        const struct device_settings *device = &settings->ports.each[i].device;
        if (settings->ports.each[i].carrier != i)
            continue;
        bytes[device_node(device, own_node)] +=
            workers * device_buffer_count(device) * (device_buffer_size(device) + BYTES_PER_BUFFER);
        for (uint32_t n = 0; device_is_physical(device) && n < device_nic_count(device); n++)
            bytes[node_or(device_nic(device, n), own_node)] +=
                BYTES_PER_PCI_DEVICE + workers * BYTES_PER_QUEUE;
    }
    struct node_pages pages;
    for (int node = 0; node < NUMA_NODES_MAX; node++)
        pages.on[node] = hugepages_for(bytes[node], HUGEPAGE_BYTES);
    return pages;
}
