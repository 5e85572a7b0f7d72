#include "dataplane/net/checksum.h"
#include "dataplane/net/route.h"
#include "dataplane/net/steer.h"
#include "dataplane/tcp/internal.h"

/* Which marks a segment as passed on, so that it is neither passed again nor refused. */
#define LAST_HOP 1
#define FRAMES_PER_SECOND 500000
#define UNCLAIMED_AFTER_MS 500

/* A port's own address has a network. A shared one stands alone, or is an intercepted origin's. */
static bool is_shared(const struct net *net, const struct address *address) {
    for (uint32_t i = 0; i < net->interface_count; i++) {
        const struct port_settings *port = &net->interfaces[i].settings;
        for (uint32_t a = 0; a < port->address_count; a++)
            if (address_equal(&port->addresses[a].address, address))
                return port->addresses[a].length == 128;
    }
    return true;
}

/* The client still repeats it, so its node is gone. */
static bool is_unclaimed(struct tcp *tcp, const struct segment *segment) {
    uint64_t hash = mix(&tcp->net->seed, flow_hash(tcp->net, &segment->remote, segment->local.port),
                        segment->seq);
    struct stray *stray = &tcp->strays.seen[hash % COUNT_OF(tcp->strays.seen)];
    uint32_t now_ms = timestamp_now(tcp, 0);
    if (stray->tag != hash >> 32)
        *stray = (struct stray){(uint32_t)(hash >> 32), now_ms};
    return now_ms - stray->first_seen_ms >= UNCLAIMED_AFTER_MS;
}

static void send_copy(const struct neighbour *node, const struct packet *packet) {
    const struct path path = {node->interface, node->mac, &packet->from, &packet->to, 0};
    struct tx_frame *frame = net_start_packet(&path);
    memcpy(frame_push(frame, sizeof(struct tcp_header)), packet->payload.data,
           sizeof(struct tcp_header));
    if (packet->payload.len > sizeof(struct tcp_header))
        frame_add_bytes(frame, text_after(packet->payload, sizeof(struct tcp_header)));
    net_end_packet(&path, frame, PROTOCOL_TCP);
    if (address_is_ipv4(&packet->to)) {
        struct ipv4_header *ip = frame_ipv4(frame);
        ip->ttl = LAST_HOP;
        ip->checksum = 0;
        ip->checksum = checksum_from(sum_of(ip, sizeof *ip));
    } else {
        frame_ipv6(frame)->hop_limit = LAST_HOP;
    }
}

static void pass_to(struct tcp *tcp, const struct address *address, const struct packet *packet) {
    struct ip_route route;
    struct neighbour *node =
        !net_has(tcp->net, address) && ip_route_find(tcp->net, address, NULL, &route)
            ? neighbour_get(route.interface, address)
            : NULL;
    if (node == NULL)
        return;
    neighbour_solicit(node);
    if (node->state == NEIGHBOUR_KNOWN &&
        packet->payload.len <= net_payload_max(node->interface, &packet->to) &&
        rate_allows(&tcp->strays.rate, tcp->loop->now))
        send_copy(node, packet);
    neighbour_put(node);
}

bool strays_pass_on(struct tcp *tcp, const struct segment *segment) {
    const struct service_neighbours *neighbours = &tcp->strays.neighbours;
    if (neighbours->count == 0 || segment->flags & TCP_SYN ||
        !is_shared(tcp->net, &segment->local.address))
        return false;
    if (segment->packet->hop_limit == LAST_HOP)
        return true;
    if (segment_length(segment) > 0 && is_unclaimed(tcp, segment))
        return false;
    tcp->strays.rate.per_second = FRAMES_PER_SECOND;
    for (uint32_t i = 0; i < neighbours->count; i++)
        pass_to(tcp, &neighbours->each[i], segment->packet);
    tcp->stats->strays_passed_on++;
    return true;
}
