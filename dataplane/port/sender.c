#include "dataplane/port/sender.h"

#include <rte_errno.h>
#include <rte_ethdev.h>

#define ATTACHMENTS 4095
#define ATTACHMENT_CACHE 256
/* Below this, copying is cheaper than a second buffer. */
#define ATTACH_MIN 256

/* Runs on the worker that sent the frame, as only it touches its transmit queue. */
static void on_released(void *bytes, void *pin) {
    (void)bytes;
    pin_drop(pin);
}

static bool attach(struct sender *sender, struct rte_mbuf *frame, struct piece piece) {
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(sender->attachments);
    if (mbuf == NULL)
        return false;
    struct rte_mbuf_ext_shared_info *owner = rte_mbuf_to_priv(mbuf);
    *owner = (struct rte_mbuf_ext_shared_info){on_released, piece.pin, 1};
    pin_take(piece.pin);
    rte_pktmbuf_attach_extbuf(mbuf, (void *)piece.bytes.data, (uintptr_t)piece.bytes.data,
                              (uint16_t)piece.bytes.len, owner);
    mbuf->data_len = (uint16_t)piece.bytes.len;
    frame->next = mbuf;
    frame->nb_segs = 2;
    sender->stats->tx_zero_copy++;
    return true;
}

static void build(struct sender *sender, struct tx_frame *frame, struct rte_mbuf *mbuf) {
    frame_finish_checksum(frame);
    if (sender->attachments != NULL && frame->piece_count > 0) {
        struct piece last = frame->pieces[frame->piece_count - 1];
        if (last.pin != NULL && last.bytes.len >= ATTACH_MIN && attach(sender, mbuf, last))
            frame->piece_count--;
    }
    mbuf->data_len = (uint16_t)frame_flatten(frame, rte_pktmbuf_mtod(mbuf, uint8_t *));
    mbuf->pkt_len = frame->header_len + frame->payload_len;
}

static bool transmit(struct carrier *carrier, struct tx_frame frames[], size_t count) {
    struct sender *sender = CONTAINER_OF(carrier, struct sender, carrier);
    unsigned fitting = (unsigned)min_of(count, BACKLOG_MAX - sender->waiting);
    sender->stats->tx_ring_full += count - fitting;
    struct rte_mbuf **fresh = sender->backlog + sender->waiting;
    if (fitting > 0 && rte_pktmbuf_alloc_bulk(sender->frames, fresh, fitting) != 0) {
        sender->stats->tx_no_mbuf += fitting;
        fitting = 0;
    }
    for (unsigned i = 0; i < fitting; i++)
        build(sender, &frames[i], fresh[i]);
    sender->waiting += (uint16_t)fitting;
    if (sender->waiting == 0)
        return true;

    uint16_t taken =
        rte_eth_tx_burst(sender->port_id, sender->queue, sender->backlog, sender->waiting);
    sender->waiting -= taken;
    memmove(sender->backlog, sender->backlog + taken, sender->waiting * sizeof(struct rte_mbuf *));
    return sender->waiting == 0;
}

bool sender_init(struct sender *sender, const struct port *port, uint16_t queue, bool zero_copy,
                 struct stats *stats, struct error *error) {
    *sender = (struct sender){
        .carrier = {transmit, port->mac, port->device.mtu},
        .stats = stats,
        .frames = port->pools[queue],
        .port_id = port->device.id,
        .queue = queue,
    };
    if (!zero_copy)
        return true;
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof name, "attachments-%u-%u", sender->port_id, queue);
    sender->attachments =
        rte_pktmbuf_pool_create(name, ATTACHMENTS, ATTACHMENT_CACHE,
                                sizeof(struct rte_mbuf_ext_shared_info), 0, SOCKET_ID_ANY);
    return sender->attachments != NULL ||
           fail(error, "cannot allocate packet buffers: %s", rte_strerror(rte_errno));
}

void sender_reclaim(struct sender *sender) {
    if (sender->attachments != NULL && !rte_mempool_full(sender->attachments))
        rte_eth_tx_done_cleanup(sender->port_id, sender->queue, 0);
}
