/* A model of a NIC with TSO and checksums: two rings, behind the worker's real sender and receiver.
 * Nothing reads a payload, sums it or cuts it. */
#pragma once

#include "dataplane/port/receiver.h"
#include "dataplane/port/sender.h"

struct model_port {
    struct port port;
    struct sender sender;
    struct carrier far_end; /* its frames arrive at the port, with their checksums verified */
    struct rte_ring *arrived, *sent;
};

/* DPDK must have started. */
bool model_port_open(struct model_port *model, struct error *error);
