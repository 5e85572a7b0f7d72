/* A DPDK port, with one pair of queues for each worker. */
#pragma once

#include "dataplane/net/wire.h"
#include "dataplane/port/device.h"

struct rte_mempool;

struct port {
    struct device device;
    struct mac mac;
    bool attached, started, physical;
    bool sums, verifies, splits, hashes;       /* TCP checksums out and in, segmentation, and RSS */
    bool sums_ipv4;                            /* when it segments */
    bool chains;                               /* it can send a frame that is in several buffers */
    bool zero_copy;                            /* and whose payload it reads in place */
    const char *why_no_zero_copy, *why_no_tso; /* each is NULL if the port has it */
    struct rte_mempool *pools[WORKERS_MAX];
    uint64_t missed, sent; /* frames dropped on arrival, and sent, as last read from the port */
};

/* Call port_close() afterwards, also if it fails. */
bool port_open(struct port *port, const struct settings *settings, uint32_t number,
               struct error *error);
void port_close(struct port *port);

/* Lets the port read from `memory` if it can, and so settles `zero_copy` and `splits`. `memory` is
 * NULL if DPDK would not register it. */
void port_map(struct port *port, const struct device_settings *settings, void *memory, size_t size);

void port_read_counters(struct port *port);
