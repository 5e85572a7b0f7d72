#include "dataplane/port/receiver.h"

#include "dataplane/net/steer.h"
#include "dataplane/port/grace.h"
#include "firmware/hint.h"

#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_ring.h>

#define HANDOFF_SLOTS 2048
/* Some vector drivers return nothing when asked for fewer. */
#define POLL_MIN 8

bool handoff_init(struct handoff *handoff, uint32_t worker_count, struct error *error) {
    for (uint32_t i = 0; i < worker_count; i++) {
        char name[RTE_RING_NAMESIZE];
        snprintf(name, sizeof name, "handoff-%u", i);
        handoff->rings[i] = rte_ring_create(name, HANDOFF_SLOTS, SOCKET_ID_ANY, RING_F_SC_DEQ);
        if (handoff->rings[i] == NULL)
            return fail(error, "cannot allocate the workers' queues: %s", rte_strerror(rte_errno));
    }
    return true;
}

static bool has_hints(const struct port *port) {
    return port->device.firmware.place != FIRMWARE_NOWHERE;
}

/* It stays in the buffer, just before the frame. False if there is none. */
static bool strip_hint(struct rte_mbuf *mbuf) {
    const struct hint *hint = rte_pktmbuf_mtod(mbuf, const struct hint *);
    return rte_pktmbuf_adj(mbuf, sizeof *hint) != NULL && hint->magic == HINT_MAGIC &&
           hint->version == HINT_VERSION;
}

static struct rx_frame frame_in(const struct receiver *receiver, const struct rte_mbuf *mbuf) {
    const struct port *port = &receiver->ports[mbuf->port];
    const uint8_t *data = rte_pktmbuf_mtod(mbuf, const uint8_t *);
    const struct hint *hint = (const struct hint *)data - 1;
    uint64_t verdict = mbuf->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK;
    return (struct rx_frame){
        .data = data,
        .hint = has_hints(port) && hint->is_hashed ? hint : NULL,
        .len = mbuf->data_len,
        .port = (uint8_t)mbuf->port,
        .checksum = !port->verifies                          ? CHECKSUM_UNCHECKED
                    : verdict == RTE_MBUF_F_RX_L4_CKSUM_GOOD ? CHECKSUM_GOOD
                    : verdict == RTE_MBUF_F_RX_L4_CKSUM_NONE ? CHECKSUM_UNFINISHED
                                                             : CHECKSUM_UNCHECKED,
    };
}

static void hand_to(struct receiver *receiver, uint32_t worker, struct rte_mbuf *mbuf) {
    if (rte_ring_enqueue(receiver->handoff->rings[worker], mbuf) == 0) {
        receiver->net->stats->rx_handed_off++;
    } else {
        receiver->net->stats->rx_handoff_full++;
        rte_pktmbuf_free(mbuf);
    }
}

/* Returns whether this worker keeps the frame. */
static bool steer(struct receiver *receiver, const struct rx_frame *frame, struct rte_mbuf *mbuf) {
    const struct net *net = receiver->net;
    uint32_t owner = steer_frame(net, frame);
    if (owner == STEER_TO_ALL) {
        rte_mbuf_refcnt_update(mbuf, (int16_t)(net->worker_count - 1));
        for (uint32_t other = 0; other < net->worker_count; other++)
            if (other != net->worker)
                hand_to(receiver, other, mbuf);
    } else if (owner != net->worker) {
        hand_to(receiver, owner, mbuf);
        return false;
    }
    return true;
}

static void keep(struct receiver *receiver, struct rx_frame frames[], struct rx_frame frame,
                 struct rte_mbuf *mbuf) {
    frames[receiver->count] = frame;
    receiver->mbufs[receiver->count++] = mbuf;
}

/* Our buffers hold any frame, but a NIC may fill them only to a power of two, and chain the rest.
 */
static bool make_readable(struct receiver *receiver, const struct port *port,
                          struct rte_mbuf *mbuf) {
    if (unlikely(mbuf->nb_segs > 1) && rte_pktmbuf_linearize(mbuf) != 0)
        return DROP(receiver->net->stats, rx_malformed);
    return !has_hints(port) || strip_hint(mbuf) || DROP(receiver->net->stats, hints_missing);
}

static void poll_port(struct receiver *receiver, uint32_t port, struct rx_frame frames[]) {
    struct rte_mbuf *arrived[BURST];
    uint16_t count =
        rte_eth_rx_burst(receiver->ports[port].device.id, (uint16_t)receiver->net->worker, arrived,
                         BURST - receiver->count);
    receiver->net->is_behind |= count == BURST - receiver->count;
    for (uint16_t i = 0; i < count; i++) {
        arrived[i]->port = (uint16_t)port; /* our own number for it */
        if (!make_readable(receiver, &receiver->ports[port], arrived[i])) {
            rte_pktmbuf_free(arrived[i]);
            continue;
        }
        struct rx_frame frame = frame_in(receiver, arrived[i]);
        if (receiver->net->worker_count == 1 || steer(receiver, &frame, arrived[i]))
            keep(receiver, frames, frame, arrived[i]);
    }
    receiver->saw_any |= count > 0;
}

static void note_foreign(struct receiver *receiver, struct rte_mempool *pool) {
    uint16_t count = receiver->foreign_count;
    if (count == 0 || receiver->foreign[count - 1] != pool)
        receiver->foreign[receiver->foreign_count++] = pool;
}

static void poll_handoff(struct receiver *receiver, struct rx_frame frames[]) {
    const struct net *net = receiver->net;
    struct rte_mbuf *passed[BURST];
    unsigned count = rte_ring_dequeue_burst(receiver->handoff->rings[net->worker], (void **)passed,
                                            BURST - receiver->count, NULL);
    for (unsigned i = 0; i < count; i++) {
        struct rx_frame frame = frame_in(receiver, passed[i]);
        frame.overheard = steer_frame(net, &frame) == STEER_TO_ALL;
        keep(receiver, frames, frame, passed[i]);
        note_foreign(receiver, passed[i]->pool);
    }
}

size_t receiver_poll(struct receiver *receiver, struct rx_frame frames[]) {
    uint32_t ports = receiver->net->interface_count;
    uint32_t sources = ports + (receiver->net->worker_count > 1);
    grace_note_turn(receiver->net->worker);
    receiver->saw_any = receiver->net->is_behind = false;
    for (uint32_t i = 0; i < sources && receiver->count + POLL_MIN <= BURST; i++) {
        uint32_t source = receiver->next_source + i;
        source -= source >= sources ? sources : 0;
        if (source == ports)
            poll_handoff(receiver, frames);
        else if (receiver->ports[source].started) /* else it shares an earlier port's device */
            poll_port(receiver, source, frames);
    }
    receiver->net->is_behind |= receiver->count + POLL_MIN > BURST;
    receiver->next_source = receiver->next_source + 1 < sources ? receiver->next_source + 1 : 0;
    return receiver->count;
}

void receiver_release(struct receiver *receiver) {
    rte_pktmbuf_free_bulk(receiver->mbufs, receiver->count);
    receiver->count = 0;
    /* We never allocate from another worker's pool, so what our cache of it kept would be lost. */
    while (receiver->foreign_count > 0)
        rte_mempool_cache_flush(NULL, receiver->foreign[--receiver->foreign_count]);
}
