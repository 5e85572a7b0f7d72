#include "dataplane/net/icmp.h"

#include "dataplane/net/checksum.h"

static void answer_echo(const struct packet *packet, const struct icmp_header *request) {
    struct path path = path_back(packet);
    struct tx_frame *frame = net_start_packet(&path);
    struct icmp_header *answer = frame_push(frame, sizeof *answer);
    *answer = (struct icmp_header){.type = ICMP_ECHO_ANSWER, .rest = request->rest};
    frame_add_piece(frame, text_after(packet->payload, sizeof *request), NULL);
    net_end_packet(&path, frame, PROTOCOL_ICMP);
}

void icmp_receive(const struct packet *packet) {
    struct stats *stats = packet->interface->net->stats;
    const struct icmp_header *icmp = (const struct icmp_header *)packet->payload.data;
    size_t len = packet->payload.len;
    if (len < sizeof *icmp || len > net_payload_max(packet->interface)) {
        stats->rx_malformed++;
    } else if (checksum_of(icmp, len) != CHECKSUM_VALID) {
        stats->rx_bad_checksum++;
    } else if (icmp->type != ICMP_ECHO_REQUEST) {
        stats->rx_other_protocol++;
    } else {
        stats->icmp_echoes++;
        answer_echo(packet, icmp);
    }
}
