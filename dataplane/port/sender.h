/* One worker's transmit queue on one port. Thread: that worker. */
#pragma once

#include "dataplane/net/frame.h"
#include "dataplane/port/port.h"

#define BACKLOG_MAX (16 * BURST)
/* A descriptor of vmxnet3's or ixgbe's holds under 16 KiB, and neither driver splits a buffer. */
#define ATTACHMENT_BYTES_MAX (16 * KIB - 128)
/* The headers', one for each piece, and one for each cut. */
#define FRAME_BUFFERS_MAX (1 + FRAME_PIECES_MAX + FRAME_PAYLOAD_MAX / ATTACHMENT_BYTES_MAX)

struct rte_mbuf;

struct sender {
    struct carrier carrier;
    struct stats *stats;
    struct rte_mempool *frames;
    struct rte_mempool *attachments; /* NULL if the port cannot read the arena */
    uint16_t port_id, queue;
    uint16_t waiting;
    /* These three are for the watchdog too, on another thread. */
    uint64_t taken;
    tick_t refused_since, refused_at; /* the first is 0 once the port has taken a frame again */
    bool reads_payload;               /* with the CPU, to sum or to copy it */
    bool sums, sums_ipv4;             /* as the port does */
    bool lacp;                        /* the driver sends its own frames, but only when called */
    struct rte_mbuf *backlog[BACKLOG_MAX];
};

/* The caller then sets `stats`. */
bool sender_init(struct sender *sender, const struct port *port, uint16_t queue,
                 struct error *error);

/* A NIC frees sent buffers only as more are sent, so an idle one has to be asked. */
void sender_reclaim(struct sender *sender);
