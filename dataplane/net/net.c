#include "dataplane/net/net.h"

#include "dataplane/net/arp.h"
#include "dataplane/net/checksum.h"
#include "dataplane/net/icmp.h"
#include "dataplane/net/ipv4.h"

void net_init(struct net *net, const struct settings *settings, struct carrier *const carriers[]) {
    list_init(&net->unblocked);
    neighbours_init(&net->neighbours);
    net->interface_count = settings->ports.count;
    for (uint32_t i = 0; i < net->interface_count; i++)
        net->interfaces[i] = (struct interface){
            .net = net, .carrier = carriers[i], .settings = settings->ports.each[i]};
}

void net_destroy(struct net *net) {
    neighbours_destroy(&net->neighbours);
}

void net_announce(struct net *net) {
    for (uint32_t i = 0; i < net->interface_count; i++) {
        struct interface *interface = &net->interfaces[i];
        for (uint32_t a = 0; a < interface->settings.address_count; a++)
            arp_request(interface, &interface->settings.addresses[a].address);
    }
}

bool interface_has(const struct interface *interface, const struct address *address) {
    for (uint32_t i = 0; i < interface->settings.address_count; i++)
        if (address_equal(&interface->settings.addresses[i].address, address))
            return true;
    return false;
}

bool net_has(const struct net *net, const struct address *address) {
    for (uint32_t i = 0; i < net->interface_count; i++)
        if (interface_has(&net->interfaces[i], address))
            return true;
    return false;
}

static bool is_group(const struct mac *mac) {
    return mac->bytes[0] & 1;
}

static bool receive_transport(struct net *net, const struct packet *packet) {
    if (packet->protocol == PROTOCOL_ICMP) {
        icmp_receive(packet);
        return false;
    }
    if (packet->protocol != PROTOCOL_TCP)
        return DROP(net->stats, rx_other_protocol);
    uint64_t sum = checksum_of(packet->payload.data, packet->payload.len);
    sum += checksum_pseudo_header(&packet->from, &packet->to, PROTOCOL_TCP, packet->payload.len);
    return checksum_fold(sum) == CHECKSUM_VALID || DROP(net->stats, rx_bad_checksum);
}

static bool receive_frame(struct net *net, const struct rx_frame *frame, struct packet *packet) {
    struct interface *interface = &net->interfaces[frame->port];
    const struct ether_header *ether = (const struct ether_header *)frame->data;
    if (!frame->overheard) {
        net->stats->rx_packets++;
        net->stats->rx_bytes += frame->len;
    }
    if (frame->len < sizeof *ether || is_group(&ether->from))
        return DROP(net->stats, rx_malformed);
    bool ours = memcmp(&ether->to, &interface->carrier->mac, sizeof ether->to) == 0;
    if (!ours && !is_group(&ether->to))
        return DROP(net->stats, rx_not_ours);

    struct text rest = {(const char *)(ether + 1), frame->len - sizeof *ether};
    packet->interface = interface;
    packet->from_mac = ether->from;
    switch (be16(ether->type)) {
    case ETHER_IPV4:
        if (!ours)
            return DROP(net->stats, rx_not_ours);
        return ipv4_receive(rest, packet) && receive_transport(net, packet);
    case ETHER_ARP:
        arp_receive(interface, rest, frame->overheard);
        return false;
    default:
        return DROP(net->stats, rx_other_protocol);
    }
}

size_t net_receive(struct net *net, const struct rx_frame frames[], size_t count,
                   struct packet packets[]) {
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(frames[i].data);
    for (size_t i = 0; i < count; i++)
        kept += receive_frame(net, &frames[i], &packets[kept]);
    return kept;
}

static void flush(struct interface *interface) {
    struct stats *stats = interface->net->stats;
    stats->tx_packets += interface->queued;
    for (size_t i = 0; i < interface->queued; i++)
        stats->tx_bytes += interface->queue[i].header_len + interface->queue[i].payload_len;
    interface->backed_up =
        !interface->carrier->transmit(interface->carrier, interface->queue, interface->queued);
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
    frame->header_len = frame->payload_len = 0;
    frame->piece_count = frame->checksum_at = 0;
    struct ether_header *ether = frame_push(frame, sizeof *ether);
    *ether = (struct ether_header){to, interface->carrier->mac, be16(type)};
    return frame;
}

struct tx_frame *net_start_packet(const struct path *path) {
    struct tx_frame *frame = net_start_frame(path->interface, path->mac, ETHER_IPV4);
    frame_push(frame, sizeof(struct ipv4_header));
    frame->transport_at = (uint8_t)frame->header_len;
    return frame;
}

void net_end_packet(const struct path *path, struct tx_frame *frame, uint8_t protocol) {
    size_t len = frame->header_len - frame->transport_at + frame->payload_len;
    ipv4_write(frame->header + frame->transport_at - sizeof(struct ipv4_header), path, protocol,
               len);
    uint16_t sum = 0;
    if (protocol == PROTOCOL_TCP) {
        sum = checksum_pseudo_header(path->from, path->to, protocol, len);
        frame->checksum_at = frame->transport_at + offsetof(struct tcp_header, checksum);
    } else {
        frame->checksum_at = frame->transport_at + offsetof(struct icmp_header, checksum);
    }
    memcpy(frame->header + frame->checksum_at, &sum, sizeof sum);
}

uint16_t net_payload_max(const struct interface *interface) {
    return interface->carrier->mtu - sizeof(struct ipv4_header);
}
