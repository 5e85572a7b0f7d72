#include "dataplane/net/host_port.h"

#include "dataplane/net/discovery.h"

bool host_port_take(struct net *net, struct text frame, enum frame_kind kind,
                    const struct packet *packet) {
    const struct mac *to = &packet->ether->to;
    bool is_ip = kind == FRAME_IP || kind == FRAME_FRAGMENT;
    bool is_for_both = kind == FRAME_ARP || (kind == FRAME_IP && is_discovery(packet));
    if ((!mac_is_group(to) && !mac_equal(to, &net->interfaces[0].carrier->mac)) ||
        (is_ip && !is_for_both && net_serves(net, packet)))
        return false;
    struct host_queue *queue = &net->host->to_kernel[net->worker];
    struct host_frame *copy = RING_VACANT(&queue->ring, queue->each);
    /* So that a broadcast storm does not end the BGP session. */
    if (copy == NULL || frame.len > HOST_FRAME_MAX ||
        !rate_allows(&net->host_rates[mac_is_group(to)], net->loop->now)) {
        net->stats->host_frames_dropped++;
    } else {
        copy->len = (uint16_t)frame.len;
        memcpy(copy->bytes, frame.data, frame.len);
        ring_produce(&queue->ring);
        net->stats->host_frames_in++;
    }
    return !is_for_both;
}

bool host_port_send(struct net *net) {
    struct host_queue *queue = &net->host->to_wire;
    uint32_t count = net->worker == 0 ? (uint32_t)min_of(ring_count(&queue->ring), BURST) : 0;
    if (count == 0)
        return false;
    for (uint32_t i = 0; i < count; i++) {
        const struct host_frame *whole = RING_AT(queue->each, queue->ring.consumed + i);
        struct tx_frame *frame = net_start_frame(&net->interfaces[0], (struct mac){0}, 0);
        frame->header_len = 0;
        frame_add_bytes(frame, (struct text){whole->bytes, whole->len});
    }
    net_flush(net);
    ring_consume(&queue->ring, count);
    net->stats->host_frames_out += count;
    return true;
}
