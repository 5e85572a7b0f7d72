#include "dataplane/net/steer.h"

#include "cache/community/wire.h"
#include "dataplane/net/discovery.h"
#include "dataplane/net/rss.h"

uint32_t steer_flow(const struct net *net, const struct endpoint *remote,
                    const struct endpoint *local) {
    if (net->rss != NULL)
        return rss_queue(net->rss, remote, local);
    return (uint32_t)((flow_hash(net, remote, local->port) >> 32) * net->worker_count >> 32);
}

/* A child's look-ups all go to one worker, which can so tell a replay. */
static uint32_t steer_datagram(const struct net *net, struct text datagram) {
    const struct udp_header *udp = (const struct udp_header *)datagram.data;
    if (datagram.len < sizeof *udp)
        return net->worker;
    const struct sealed_header *lookup = sealed_header_of(text_after(datagram, sizeof *udp));
    if (be16(udp->to) == net->lookup_port && lookup != NULL)
        return lookup->slot % net->worker_count;
    uint32_t asker = (uint32_t)be16(udp->to) - ICP_ASKING_PORT;
    return asker < 2 * WORKERS_MAX && asker % WORKERS_MAX < net->worker_count ? asker % WORKERS_MAX
                                                                              : net->worker;
}

uint32_t steer_frame(const struct net *net, const struct rx_frame *frame) {
    struct packet packet;
    enum frame_kind kind = dissect((struct text){(const char *)frame->data, frame->len}, &packet);
    if (kind == FRAME_ARP || (kind == FRAME_IP && is_discovery(&packet)))
        return STEER_TO_ALL;
    if (kind == FRAME_IP && packet.protocol == PROTOCOL_UDP)
        return steer_datagram(net, packet.payload);
    if (kind != FRAME_IP || !dissect_connection(&packet))
        return net->worker;
    struct endpoint remote, local;
    packet_endpoints(&packet, &remote, &local);
    return steer_flow(net, &remote, &local);
}
