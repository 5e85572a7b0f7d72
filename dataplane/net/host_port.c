#include "dataplane/net/host_port.h"

#include "dataplane/net/checksum.h"
#include "dataplane/net/discovery.h"

/* The TAP has no way to tell the kernel that it need not check. */
static void finish_checksum(char *copy, const struct rx_frame *frame, const struct packet *packet) {
    struct text segment = packet->payload;
    size_t at = checksum_offset(packet->protocol);
    if ((packet->protocol != PROTOCOL_TCP && packet->protocol != PROTOCOL_UDP) ||
        segment.len < at + sizeof(uint16_t))
        return;
    if (packet->protocol == PROTOCOL_UDP && memcmp(segment.data + at, "\0", 2) == 0)
        return; /* it was sent without one */
    uint16_t checksum = checksum_from(sum_of(segment.data, segment.len));
    checksum = checksum != 0 ? checksum : UINT16_MAX; /* in UDP, 0 means none */
    memcpy(copy + (segment.data - (const char *)frame->data) + at, &checksum, sizeof checksum);
}

bool host_port_take(struct net *net, const struct rx_frame *frame, enum frame_kind kind,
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
    if (copy == NULL || frame->len > HOST_FRAME_MAX ||
        !rate_allows(&net->host_rates[mac_is_group(to)], net->loop->now)) {
        net->stats->host_frames_dropped++;
    } else {
        copy->len = frame->len;
        memcpy(copy->bytes, frame->data, frame->len);
        if (kind == FRAME_IP && frame->checksum == CHECKSUM_UNFINISHED)
            finish_checksum(copy->bytes, frame, packet);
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
