#include "dataplane/net/icmp.h"

static void answer_echo(const struct packet *packet, const struct icmp_header *request) {
    struct path path = path_back(packet);
    struct tx_frame *frame = net_start_packet(&path);
    struct icmp_header *answer = frame_push(frame, sizeof *answer);
    *answer = (struct icmp_header){.type = packet->protocol == PROTOCOL_ICMP ? ICMP_ECHO_ANSWER
                                                                             : ICMPV6_ECHO_ANSWER,
                                   .rest = request->rest};
    frame_add_bytes(frame, text_after(packet->payload, sizeof *request));
    net_end_packet(&path, frame, packet->protocol);
}

void icmp_receive(const struct packet *packet) {
    struct net *net = packet->interface->net;
    const struct icmp_header *icmp = (const struct icmp_header *)packet->payload.data;
    size_t len = packet->payload.len;
    if (len < sizeof *icmp || len > net_payload_max(packet->interface, &packet->from)) {
        net->stats->rx_malformed++;
    } else if (icmp->type !=
                   (packet->protocol == PROTOCOL_ICMP ? ICMP_ECHO_REQUEST : ICMPV6_ECHO_REQUEST) ||
               !address_is_host(&packet->to)) {
        net->stats->rx_other_protocol++;
    } else if (!rate_allows(&net->icmp_rate, net->loop->now)) {
        net->stats->icmp_rate_limited++;
    } else {
        net->stats->icmp_echoes++;
        answer_echo(packet, icmp);
    }
}
