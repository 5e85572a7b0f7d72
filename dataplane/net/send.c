/* Link and IP headers, and the queue to the carrier. Nothing that we send is ever fragmented. */
#include "dataplane/net/capture.h"
#include "dataplane/net/checksum.h"
#include "dataplane/net/net.h"

#define HOP_LIMIT 64

static void flush(struct interface *interface) {
    struct net *net = interface->net;
    struct carrier *carrier = interface->carrier;
    net->stats->tx_packets += interface->queued;
    for (struct tx_frame *frame = interface->queue; frame < interface->queue + interface->queued;
         frame++) {
        net->stats->tx_bytes += frame->header_len + frame->payload_len;
        if (unlikely(net->capture != NULL))
            capture_outgoing(net, frame);
    }
    carrier->backed_up = !carrier->transmit(carrier, interface->queue, interface->queued);
    interface->queued = 0;
}

void net_flush(struct net *net) {
    for (uint32_t i = 0; i < net->interface_count; i++)
        flush(&net->interfaces[i]);
}

struct tx_frame *net_start_frame(struct interface *interface, struct mac to, uint16_t type) {
    if (interface->queued == BURST)
        flush(interface);
    struct tx_frame *frame = &interface->queue[interface->queued++];
    frame->header_len = frame->payload_len = frame->segment_size = 0;
    frame->piece_count = frame->checksum_at = frame->protocol = 0;
    uint16_t vlan = (uint16_t)interface->settings.vlan;
    struct ether_header *ether = frame_push(frame, sizeof *ether);
    *ether =
        (struct ether_header){to, interface->carrier->mac, be16(vlan != 0 ? ETHER_VLAN : type)};
    if (vlan != 0)
        *(struct vlan_tag *)frame_push(frame, sizeof(struct vlan_tag)) =
            (struct vlan_tag){be16(vlan), be16(type)};
    frame->network_at = (uint8_t)frame->header_len;
    return frame;
}

struct tx_frame *net_start_packet(const struct path *path) {
    struct tx_frame *frame = net_start_frame(path->interface, path->mac,
                                             address_is_ipv4(path->to) ? ETHER_IPV4 : ETHER_IPV6);
    frame_push(frame, ip_header_size(path->to));
    frame->transport_at = (uint8_t)frame->header_len;
    return frame;
}

static void write_ipv4(struct tx_frame *frame, const struct path *path, uint16_t len) {
    struct ipv4_header ip = {
        .version_and_words = 4 << 4 | sizeof ip / 4,
        .fragment = be16(IPV4_DONT_FRAGMENT), /* so the id is unused (RFC 6864) */
        .ttl = HOP_LIMIT,
    };
    /* From the values, as reading back what has just been written field by field would stall. */
    uint64_t sum = ip.version_and_words + ip.fragment + ip.ttl;
    ip.service = path->traffic_class;
    ip.length = be16(len + sizeof ip);
    ip.protocol = frame->protocol;
    ip.from = address_ipv4(path->from);
    ip.to = address_ipv4(path->to);
    ip.checksum =
        checksum_from(sum + be16(ip.service) + ip.length + be16(ip.protocol) + ip.from + ip.to);
    *frame_ipv4(frame) = ip;
}

static void write_ipv6(struct tx_frame *frame, const struct path *path, uint16_t len) {
    struct ipv6_header *ip = frame_ipv6(frame);
    ip->version_and_flow = be32(6U << 28 | (uint32_t)path->traffic_class << 20);
    ip->length = be16(len + frame->transport_at - frame->network_at - sizeof *ip);
    ip->next = frame->protocol;
    ip->hop_limit = HOP_LIMIT;
    memcpy(ip->from, path->from, sizeof ip->from);
    memcpy(ip->to, path->to, sizeof ip->to);
}

void net_end_packet(const struct path *path, struct tx_frame *frame, uint8_t protocol) {
    uint16_t len = frame->header_len - frame->transport_at + frame->payload_len;
    frame->protocol = protocol;
    if (address_is_ipv4(path->to))
        write_ipv4(frame, path, len);
    else
        write_ipv6(frame, path, len);
    frame->checksum_at = frame->transport_at + checksum_offset(protocol);
    uint16_t sum = protocol == PROTOCOL_ICMP
                       ? 0
                       : sum_fold(pseudo_header_sum(path->from, path->to, protocol, len));
    memcpy(frame->header + frame->checksum_at, &sum, sizeof sum);
}
