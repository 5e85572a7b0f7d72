#include "dataplane/net/dissect.h"

#define EXTENSIONS_MAX 4
#define QUOTED_TCP_BYTES 8 /* the ports and the sequence number */

/* A `quoted` packet is the start of one, inside an ICMP error. */
static enum frame_kind dissect_ipv4(struct text bytes, bool quoted, struct packet *packet) {
    const struct ipv4_header *ip = (const struct ipv4_header *)bytes.data;
    if (bytes.len < sizeof *ip || ip->version_and_words >> 4 != 4)
        return FRAME_MALFORMED;
    size_t header_len = (size_t)(ip->version_and_words & 15) * 4;
    size_t len = quoted ? bytes.len : be16(ip->length);
    if (header_len < sizeof *ip || len < header_len || len > bytes.len)
        return FRAME_MALFORMED;
    packet->from = address_from_ipv4(ip->from);
    packet->to = address_from_ipv4(ip->to);
    packet->protocol = ip->protocol;
    packet->hop_limit = ip->ttl;
    packet->is_marked = (ip->service & ECN_MARKED) == ECN_MARKED;
    packet->ipv4_header = text_first(bytes, header_len);
    packet->payload = (struct text){bytes.data + header_len, len - header_len};
    return be16(ip->fragment) & IPV4_FRAGMENT_BITS ? FRAME_FRAGMENT : FRAME_IP;
}

static enum frame_kind skip_extensions(struct packet *packet) {
    for (unsigned count = 0;
         packet->protocol == PROTOCOL_HOP_OPTIONS || packet->protocol == PROTOCOL_END_OPTIONS;
         count++) {
        const uint8_t *extension = (const uint8_t *)packet->payload.data;
        if (count == EXTENSIONS_MAX || packet->payload.len < 8 ||
            packet->payload.len / 8 <= extension[1])
            return FRAME_MALFORMED;
        packet->protocol = extension[0];
        packet->payload = text_after(packet->payload, ((size_t)extension[1] + 1) * 8);
    }
    return packet->protocol == PROTOCOL_FRAGMENT ? FRAME_FRAGMENT : FRAME_IP;
}

static enum frame_kind dissect_ipv6(struct text bytes, bool quoted, struct packet *packet) {
    const struct ipv6_header *ip = (const struct ipv6_header *)bytes.data;
    if (bytes.len < sizeof *ip || be32(ip->version_and_flow) >> 28 != 6)
        return FRAME_MALFORMED;
    struct text rest = text_after(bytes, sizeof *ip);
    memcpy(&packet->from, ip->from, sizeof ip->from);
    memcpy(&packet->to, ip->to, sizeof ip->to);
    /* A mapped address would pass for an IPv4 peer's. */
    if ((!quoted && be16(ip->length) > rest.len) || address_is_ipv4(&packet->from) ||
        address_is_ipv4(&packet->to))
        return FRAME_MALFORMED;
    packet->protocol = ip->next;
    packet->hop_limit = ip->hop_limit;
    packet->is_marked = (be32(ip->version_and_flow) >> 20 & ECN_MARKED) == ECN_MARKED;
    packet->ipv4_header = TEXT("");
    packet->payload = text_first(rest, be16(ip->length));
    return skip_extensions(packet);
}

enum frame_kind dissect(struct text frame, struct packet *packet) {
    packet->ether = (const struct ether_header *)frame.data;
    packet->vlan = 0;
    packet->complaint = COMPLAINT_NONE;
    if (frame.len < TAGGED_HEADER_BYTES || mac_is_group(&packet->ether->from))
        return FRAME_MALFORMED;
    uint16_t type = be16(packet->ether->type);
    packet->payload = text_after(frame, sizeof(struct ether_header));
    if (type == ETHER_VLAN) {
        const struct vlan_tag *tag = (const struct vlan_tag *)packet->payload.data;
        packet->vlan = be16(tag->control) & VLAN_ID_BITS;
        type = be16(tag->type);
        packet->payload = text_after(packet->payload, sizeof *tag);
    }
    if (likely(type == ETHER_IPV4))
        return dissect_ipv4(packet->payload, false, packet);
    if (type == ETHER_IPV6)
        return dissect_ipv6(packet->payload, false, packet);
    return type == ETHER_ARP ? FRAME_ARP : FRAME_OTHER;
}

static enum complaint complaint_in(const struct icmp_header *icmp, bool ipv4) {
    if (ipv4 ? icmp->type == ICMP_UNREACHABLE && icmp->code == ICMP_NEEDS_FRAGMENTING
             : icmp->type == ICMPV6_TOO_BIG)
        return COMPLAINT_TOO_BIG;
    return icmp->type == (ipv4 ? ICMP_UNREACHABLE : ICMPV6_UNREACHABLE) ? COMPLAINT_UNREACHABLE
                                                                        : COMPLAINT_NONE;
}

bool dissect_complaint(struct packet *packet) {
    const struct icmp_header *icmp = (const struct icmp_header *)packet->payload.data;
    bool ipv4 = address_is_ipv4(&packet->to);
    if (packet->payload.len < sizeof *icmp || complaint_in(icmp, ipv4) == COMPLAINT_NONE)
        return false;
    struct packet ours;
    struct text quote = text_after(packet->payload, sizeof *icmp);
    if ((ipv4 ? dissect_ipv4 : dissect_ipv6)(quote, true, &ours) != FRAME_IP ||
        ours.protocol != PROTOCOL_TCP || ours.payload.len < QUOTED_TCP_BYTES ||
        !address_equal(&ours.from, &packet->to))
        return false;
    packet->complaint = complaint_in(icmp, ipv4);
    packet->mtu = be32(icmp->rest) & (ipv4 ? UINT16_MAX : UINT32_MAX);
    packet->from = ours.to;
    packet->protocol = PROTOCOL_TCP;
    packet->payload = ours.payload;
    return true;
}
