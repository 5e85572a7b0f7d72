/* Interfaces, and what comes in on them. */
#include "dataplane/net/net.h"

#include "dataplane/net/arp.h"
#include "dataplane/net/capture.h"
#include "dataplane/net/checksum.h"
#include "dataplane/net/discovery.h"
#include "dataplane/net/host_port.h"
#include "dataplane/net/icmp.h"
#include "dataplane/net/udp.h"

void net_init(struct net *net, const struct settings *settings, struct carrier *const carriers[]) {
    list_init(&net->unblocked);
    neighbours_init(&net->neighbours);
    net->interface_count = settings->ports.count;
    for (uint32_t i = 0; i < net->interface_count; i++) {
        const struct port_settings *port = &settings->ports.each[i];
        struct carrier *carrier = carriers[port->carrier];
        net->interfaces[i] = (struct interface){
            .net = net,
            .carrier = carrier,
            .settings = *port,
            .link_local = link_local_address(carrier->mac),
            .has_ipv6 = port_address_of_family(port, false) != NULL,
        };
    }
}

void net_destroy(struct net *net) {
    neighbours_destroy(&net->neighbours);
}

void net_announce(struct net *net) {
    for (uint32_t i = 0; i < net->interface_count; i++) {
        struct interface *interface = &net->interfaces[i];
        if (interface->has_ipv6)
            discovery_announce(interface);
        for (uint32_t a = 0; a < interface->settings.address_count; a++)
            if (address_is_ipv4(&interface->settings.addresses[a].address))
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

static struct interface *interface_for(struct net *net, uint8_t carrier, uint16_t vlan) {
    for (struct interface *each = net->interfaces; each < net->interfaces + net->interface_count;
         each++)
        if (each->settings.carrier == carrier && each->settings.vlan == vlan)
            return each;
    return NULL;
}

static bool header_checksum_holds(struct text header) {
    const size_t usual = sizeof(struct ipv4_header);
    return sum_fold(sum_of(header.data, usual) +
                    (unlikely(header.len > usual) ? sum_of(header.data + usual, header.len - usual)
                                                  : 0)) == CHECKSUM_VALID;
}

static bool transport_checksum_holds(const struct packet *packet) {
    uint64_t sum = sum_of(packet->payload.data, packet->payload.len);
    if (packet->protocol != PROTOCOL_ICMP)
        sum += pseudo_header_sum(&packet->from, &packet->to, packet->protocol, packet->payload.len);
    return sum_fold(sum) == CHECKSUM_VALID;
}

/* Also an ICMP error about what we sent in another's name. */
static bool is_intercepted(const struct net *net, const struct packet *packet) {
    struct packet inner = *packet;
    if (net->intercepted_count == 0 || !address_is_host(&packet->to) || !dissect_connection(&inner))
        return false;
    struct endpoint remote, local;
    packet_endpoints(&inner, &remote, &local);
    for (uint32_t i = 0; i < net->intercepted_count; i++)
        if (net->intercepted[i] == local.port)
            return true;
    return false;
}

bool net_serves(const struct net *net, const struct packet *packet) {
    return net_has(net, &packet->to) || is_intercepted(net, packet);
}

static bool is_whole_datagram(struct net *net, const struct packet *packet) {
    const struct udp_header *udp = (const struct udp_header *)packet->payload.data;
    return (packet->payload.len >= sizeof *udp && be16(udp->length) == packet->payload.len) ||
           DROP(net->stats, rx_malformed);
}

static bool needs_no_sum(const struct rx_frame *frame, const struct packet *packet) {
    if (packet->protocol != PROTOCOL_UDP)
        return frame->checksum != CHECKSUM_UNCHECKED && packet->protocol == PROTOCOL_TCP;
    return frame->checksum == CHECKSUM_UNFINISHED ||
           (address_is_ipv4(&packet->to) && udp_header_of(packet)->checksum == 0);
}

static bool receive_ip(struct net *net, const struct rx_frame *frame, struct packet *packet) {
    const struct interface *interface = packet->interface;
    struct text header = packet->ipv4_header;
    if (header.len > 0 && !header_checksum_holds(header))
        return DROP(net->stats, rx_bad_checksum);
    bool ours = net_serves(net, packet) && !mac_is_group(&packet->ether->to);
    bool on_link =
        interface->has_ipv6 && is_icmp(packet) &&
        (packet->to.bytes[0] == 0xff || address_equal(&packet->to, &interface->link_local));
    if (!ours && !on_link)
        return DROP(net->stats, rx_not_ours);
    bool udp = packet->protocol == PROTOCOL_UDP && net->takes_udp;
    if (packet->protocol != PROTOCOL_TCP && !udp && !is_icmp(packet))
        return DROP(net->stats, rx_other_protocol);
    if (udp && !is_whole_datagram(net, packet))
        return false;
    if (!needs_no_sum(frame, packet) && !transport_checksum_holds(packet))
        return DROP(net->stats, rx_bad_checksum);
    if (is_discovery(packet)) {
        discovery_receive(packet, frame->overheard);
        return false;
    }
    if (!address_is_host(&packet->from) || net_has(net, &packet->from))
        return DROP(net->stats, rx_bad_source);
    if (packet->protocol == PROTOCOL_TCP || udp || dissect_complaint(packet))
        return true;
    icmp_receive(packet);
    return false;
}

static bool receive_frame(struct net *net, const struct rx_frame *frame, struct packet *packet) {
    struct text bytes = {(const char *)frame->data, frame->len};
    if (!frame->overheard) {
        net->stats->rx_packets++;
        net->stats->rx_bytes += frame->len;
        if (unlikely(net->capture != NULL))
            capture_frame(net, bytes);
    }
    enum frame_kind kind = dissect(bytes, packet);
    if (kind == FRAME_MALFORMED)
        return DROP(net->stats, rx_malformed);
    if (unlikely(net->host != NULL) && frame->port == 0 && !frame->overheard &&
        host_port_take(net, frame, kind, packet))
        return false;
    const struct mac *to = &packet->ether->to;
    packet->interface = interface_for(net, frame->port, packet->vlan);
    if (packet->interface == NULL ||
        (!mac_equal(to, &packet->interface->carrier->mac) && !mac_is_group(to)))
        return DROP(net->stats, rx_not_ours);
    switch (kind) {
    case FRAME_IP:
        return receive_ip(net, frame, packet);
    case FRAME_ARP:
        arp_receive(packet->interface, packet->payload, frame->overheard);
        return false;
    case FRAME_FRAGMENT:
        return DROP(net->stats, rx_fragments);
    default:
        return DROP(net->stats, rx_other_protocol);
    }
}

size_t net_receive(struct net *net, const struct rx_frame frames[], size_t count,
                   struct packet packets[]) {
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        prefetch(frames[i].data);
    for (size_t i = 0; i < count; i++)
        kept += receive_frame(net, &frames[i], &packets[kept]);
    return kept;
}
