/* A DPDK port, with one pair of queues for each worker. */
#pragma once

#include "dataplane/net/wire.h"
#include "dataplane/port/device.h"
#include "firmware/hint.h"

struct rte_mempool;

struct port {
    struct device device;
    struct mac mac;
    bool attached, started, physical;
    bool sums, verifies, splits, hashes; /* TCP checksums out and in, segmentation, and RSS */
    bool sums_ipv4;                      /* when it segments */
    bool chains;                         /* it can send a frame that is in several buffers */
    bool zero_copy;                      /* and whose payload it reads in place */
    struct rte_mempool *pools[WORKERS_MAX];
    uint64_t missed; /* as last read from the port */
};

/* A bond's members each fill their rings from its pool. */
static inline uint32_t port_buffer_count(const struct device_settings *settings) {
    return 4096 * (uint32_t)(1 + max_of(settings->member_count, 1)) - 1;
}

/* NICs count buffers in KiB. XDP takes 256 bytes in front of the frame and its hint, and all of a
 * buffer must fit a page. */
static inline uint16_t port_buffer_size(const struct device_settings *settings) {
    uint64_t least = device_frame_max(settings) + 256 + sizeof(struct hint);
    return (uint16_t)round_up(
        least, settings->driver == DRIVER_AF_XDP && least > 3 * KIB ? CACHE_LINE : KIB);
}

/* Call port_close() afterwards, also if it fails. */
bool port_open(struct port *port, const struct settings *settings, uint32_t number,
               struct error *error);
void port_close(struct port *port);

/* Lets the port read from `memory`. False if frames must be copied out of it instead. */
bool port_map(struct port *port, const struct device_settings *settings, void *memory, size_t size);

/* How many frames the port has dropped on arrival since the last call. */
uint64_t port_take_missed(struct port *port);
