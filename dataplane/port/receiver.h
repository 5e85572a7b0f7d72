/* One worker's intake: its receive queue on each port, and frames that other workers pass to it.
 * Thread: that worker. */
#pragma once

#include "dataplane/net/net.h"
#include "dataplane/port/port.h"

struct rte_mbuf;
struct rte_ring;

/* A ring for each worker, which all the others feed. */
struct handoff {
    struct rte_ring *rings[WORKERS_MAX];
};

bool handoff_init(struct handoff *handoff, uint32_t worker_count, struct error *error);

struct receiver {
    const struct port *ports;
    const struct handoff *handoff;
    struct net *net;
    uint32_t next_source; /* each in turn gets the first share of a burst */
    bool saw_any;         /* in the last poll, also if they were all for others */
    uint16_t count, foreign_count;
    struct rte_mbuf *mbufs[BURST];
    struct rte_mempool *foreign[BURST]; /* the pools of those that other workers passed on */
};

/* Up to BURST frames that are this worker's. They stay valid until receiver_release(). */
size_t receiver_poll(struct receiver *receiver, struct rx_frame frames[]);
void receiver_release(struct receiver *receiver);
