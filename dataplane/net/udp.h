/* Datagrams (RFC 768), each of which fits one frame. */
#pragma once

#include "dataplane/net/net.h"

/* Of a UDP packet whose length has been checked, as by net_receive(). */
static inline const struct udp_header *udp_header_of(const struct packet *packet) {
    return (const struct udp_header *)packet->payload.data;
}

static inline struct text udp_payload(const struct packet *packet) {
    return text_after(packet->payload, sizeof(struct udp_header));
}

/* `header` is copied, and is short and of even length. `rest` must last until net_flush(). Each is
 * false if the datagram is too long for the link; udp_send() also if the next hop is unknown. */
bool udp_reply(const struct packet *packet, struct text header, struct text rest);
bool udp_send(struct net *net, uint16_t from_port, const struct endpoint *to, struct text header,
              struct text rest);
