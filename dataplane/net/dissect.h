/* Finding the layers of a frame. It checks the form of what it reads, and nothing else. */
#pragma once

#include "cache/base/address.h"
#include "dataplane/net/wire.h"

enum frame_kind { FRAME_IP, FRAME_ARP, FRAME_FRAGMENT, FRAME_OTHER, FRAME_MALFORMED };

struct interface;

/* It borrows from its frame. */
struct packet {
    struct interface *interface; /* left for the caller to set */
    const struct ether_header *ether;
    struct address from, to;
    struct text ipv4_header; /* empty for IPv6, which has no checksum there */
    struct text payload;
    uint16_t vlan;
    uint8_t protocol, hop_limit;
    bool is_marked; /* with ECN's CE */
    /* An ICMP error is passed on as if from the far end of the connection that it is about, with
     * the start of our own segment for a payload. */
    enum complaint { COMPLAINT_NONE, COMPLAINT_TOO_BIG, COMPLAINT_UNREACHABLE } complaint;
    uint32_t mtu;
};

enum frame_kind dissect(struct text frame, struct packet *packet);

/* Turns an ICMP error about one of our TCP segments into a complaint. False for any other ICMP. */
bool dissect_complaint(struct packet *packet);

static inline bool is_icmp(const struct packet *packet) {
    return packet->protocol == (address_is_ipv4(&packet->to) ? PROTOCOL_ICMP : PROTOCOL_ICMPV6);
}

/* Of a TCP packet or a complaint, which must be long enough to have ports. */
static inline void packet_endpoints(const struct packet *packet, struct endpoint *remote,
                                    struct endpoint *local) {
    const struct tcp_header *tcp = (const struct tcp_header *)packet->payload.data;
    bool ours = packet->complaint != COMPLAINT_NONE;
    *remote = (struct endpoint){packet->from, be16(ours ? tcp->to : tcp->from)};
    *local = (struct endpoint){packet->to, be16(ours ? tcp->from : tcp->to)};
}

/* Whether it is TCP with its ports, or an ICMP error about such, which becomes a complaint. */
static inline bool dissect_connection(struct packet *packet) {
    return (!is_icmp(packet) || dissect_complaint(packet)) && packet->protocol == PROTOCOL_TCP &&
           packet->payload.len >= offsetof(struct tcp_header, seq);
}
