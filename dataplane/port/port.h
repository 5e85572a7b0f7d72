/* A DPDK port, with one pair of queues for each worker. */
#pragma once

#include "dataplane/net/wire.h"
#include "dataplane/port/device.h"

struct rte_mempool;

struct port {
    struct device device;
    struct mac mac;
    bool attached, started;
    bool chains; /* it can send a frame that is in several buffers */
    struct rte_mempool *pools[WORKERS_MAX];
    uint64_t missed; /* as last read from the port */
};

/* Call port_close() afterwards, also if it fails. */
bool port_open(struct port *port, const struct settings *settings, uint32_t number,
               struct error *error);
void port_close(struct port *port);

/* Lets the port read from `memory`. False if frames must be copied out of it instead. */
bool port_map(struct port *port, const struct port_settings *settings, void *memory, size_t size);

bool port_is_up(const struct port *port);

/* How many frames the port has dropped on arrival since the last call. */
uint64_t port_take_missed(struct port *port);
