#include "dataplane/port/sender.h"

#include "cache/base/clock.h"

#include <rte_errno.h>
#include <rte_ethdev.h>

#define ATTACHMENTS 8191
#define ATTACHMENT_CACHE 256
/* Below this, copying is cheaper than a second buffer. */
#define ATTACH_MIN 256
/* Payloads are prefetched so many frames ahead, as frames are built. If all of a burst's are asked
 * for at once, the CPU drops many of the prefetches. */
#define FRAMES_AHEAD 6
#define REFUSAL_LIMIT (100 * MILLISECOND)

/* Runs on the worker that sent the frame, as only it touches its transmit queue. */
static void on_released(void *bytes, void *pin) {
    (void)bytes;
    pin_drop(pin);
}

static bool attach(struct sender *sender, struct rte_mbuf *frame, struct piece piece) {
    for (struct text rest = piece.bytes; rest.len > 0;) {
        struct text bytes = take_text(&rest, min_of(rest.len, ATTACHMENT_BYTES_MAX));
        struct rte_mbuf *mbuf = rte_pktmbuf_alloc(sender->attachments);
        if (mbuf == NULL)
            return DROP(sender->stats, tx_no_mbuf);
        struct rte_mbuf_ext_shared_info *owner = rte_mbuf_to_priv(mbuf);
        *owner = (struct rte_mbuf_ext_shared_info){on_released, piece.pin, 1};
        pin_take(piece.pin);
        rte_pktmbuf_attach_extbuf(mbuf, (void *)bytes.data, (uintptr_t)bytes.data,
                                  (uint16_t)bytes.len, owner);
        mbuf->data_len = (uint16_t)bytes.len;
        rte_pktmbuf_lastseg(frame)->next = mbuf;
        frame->nb_segs++;
    }
    return true;
}

/* The pieces up to the last that is not in the arena are copied, and so is a short payload. */
static uint8_t pieces_to_copy(const struct sender *sender, const struct tx_frame *frame) {
    uint8_t count = frame->piece_count;
    size_t attachable = 0;
    while (sender->attachments != NULL && count > 0 && frame->pieces[count - 1].pin != NULL)
        attachable += frame->pieces[--count].bytes.len;
    return attachable >= ATTACH_MIN || frame->segment_size != 0 ? count : frame->piece_count;
}

static bool request_offloads(struct sender *sender, const struct tx_frame *frame,
                             struct rte_mbuf *mbuf) {
    mbuf->l2_len = frame->network_at;
    mbuf->l3_len = frame->transport_at - frame->network_at;
    mbuf->l4_len = frame->header_len - frame->transport_at;
    bool ipv4 = frame->header[frame->network_at] >> 4 == 4;
    mbuf->ol_flags = RTE_MBUF_F_TX_TCP_CKSUM | (ipv4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);
    if (frame->segment_size != 0) {
        mbuf->ol_flags |=
            RTE_MBUF_F_TX_TCP_SEG | (ipv4 && sender->sums_ipv4 ? RTE_MBUF_F_TX_IP_CKSUM : 0);
        mbuf->tso_segsz = frame->segment_size;
        sender->stats->tx_segmented++;
    }
    /* Each NIC wants its own start in the checksum fields, which this puts there. */
    return rte_eth_tx_prepare(sender->port_id, sender->queue, &mbuf, 1) == 1 ||
           DROP(sender->stats, tx_rejected);
}

static bool build(struct sender *sender, struct tx_frame *frame, struct rte_mbuf *mbuf) {
    bool offloaded = sender->sums && frame->protocol == PROTOCOL_TCP;
    if (!offloaded)
        frame_finish_checksum(frame);
    uint8_t count = frame->piece_count;
    frame->piece_count = pieces_to_copy(sender, frame);
    mbuf->data_len = (uint16_t)frame_flatten(frame, rte_pktmbuf_mtod(mbuf, uint8_t *));
    mbuf->pkt_len = frame->header_len + frame->payload_len;
    for (uint8_t i = frame->piece_count; i < count; i++)
        if (!attach(sender, mbuf, frame->pieces[i]))
            return false;
    sender->stats->tx_zero_copy += frame->piece_count < count;
    return !offloaded || request_offloads(sender, frame, mbuf);
}

static void prefetch_payload(const struct tx_frame *frame) {
    for (uint8_t i = 0; i < frame->piece_count; i++)
        if (frame->pieces[i].pin != NULL)
            prefetch_text(frame->pieces[i].bytes);
}

static void add_to_backlog(struct sender *sender, struct tx_frame frames[], size_t count) {
    struct rte_mbuf *fresh[BURST];
    unsigned fitting = (unsigned)min_of(count, BACKLOG_MAX - sender->waiting);
    sender->stats->tx_ring_full += count - fitting;
    if (fitting > 0 && rte_pktmbuf_alloc_bulk(sender->frames, fresh, fitting) != 0) {
        sender->stats->tx_no_mbuf += fitting;
        return;
    }
    for (unsigned i = 0, ahead = 0; i < fitting; i++) {
        while (sender->reads_payload && ahead < fitting && ahead <= i + FRAMES_AHEAD)
            prefetch_payload(&frames[ahead++]);
        if (build(sender, &frames[i], fresh[i]))
            sender->backlog[sender->waiting++] = fresh[i];
        else
            rte_pktmbuf_free(fresh[i]);
    }
}

/* A driver may refuse one frame for ever, and must not so hold up the rest. Returns how many frames
 * it has dropped. */
static uint16_t note_refusal(struct sender *sender) {
    tick_t now = clock_ticks();
    if (sender->refused_since == 0)
        store_relaxed(&sender->refused_since, now);
    store_release(&sender->refused_at, now);
    if (now - sender->refused_since <= REFUSAL_LIMIT)
        return 0;
    sender->stats->tx_rejected++;
    rte_pktmbuf_free(sender->backlog[0]);
    return 1;
}

static bool transmit(struct carrier *carrier, struct tx_frame frames[], size_t count) {
    struct sender *sender = CONTAINER_OF(carrier, struct sender, carrier);
    add_to_backlog(sender, frames, count);
    if (sender->waiting == 0 && !sender->lacp)
        return true;
    uint16_t taken =
        rte_eth_tx_burst(sender->port_id, sender->queue, sender->backlog, sender->waiting);
    if (taken > 0) {
        store_relaxed(&sender->taken, sender->taken + taken);
        store_relaxed(&sender->refused_since, 0);
    } else if (sender->waiting > 0) {
        taken = note_refusal(sender);
    }
    sender->waiting -= taken;
    memmove(sender->backlog, sender->backlog + taken, sender->waiting * sizeof(struct rte_mbuf *));
    return sender->waiting == 0;
}

bool sender_init(struct sender *sender, const struct port *port, uint16_t queue,
                 struct error *error) {
    *sender = (struct sender){
        .carrier = {transmit, port->mac, port->device.mtu, .splits = port->splits},
        .reads_payload = !(port->sums && port->zero_copy && port->physical),
        .sums = port->sums,
        .sums_ipv4 = port->sums_ipv4,
        .lacp = port->device.member_count > 0,
        .frames = port->pools[queue],
        .port_id = port->device.id,
        .queue = queue,
    };
    if (!port->zero_copy)
        return true;
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof name, "attachments-%u-%u", sender->port_id, queue);
    sender->attachments =
        rte_pktmbuf_pool_create(name, ATTACHMENTS, ATTACHMENT_CACHE,
                                sizeof(struct rte_mbuf_ext_shared_info), 0, port->device.node);
    return sender->attachments != NULL ||
           fail(error, "cannot allocate packet buffers: %s", rte_strerror(rte_errno));
}

void sender_reclaim(struct sender *sender) {
    if (sender->attachments != NULL && !rte_mempool_full(sender->attachments))
        rte_eth_tx_done_cleanup(sender->port_id, sender->queue, 0);
}
