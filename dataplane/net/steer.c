#include "dataplane/net/steer.h"

uint32_t steer_flow(const struct net *net, const struct endpoint *remote, uint16_t local_port) {
    return (uint32_t)((flow_hash(net, remote, local_port) >> 32) * net->worker_count >> 32);
}

uint32_t steer_frame(const struct net *net, const struct rx_frame *frame) {
    const struct ether_header *ether = (const struct ether_header *)frame->data;
    const struct ipv4_header *ip = (const struct ipv4_header *)(ether + 1);
    if (frame->len < sizeof *ether + sizeof *ip)
        return net->worker;
    if (ether->type == be16(ETHER_ARP))
        return STEER_TO_ALL;
    size_t tcp_at = sizeof *ether + (size_t)(ip->version_and_words & 15) * 4;
    if (ether->type != be16(ETHER_IPV4) || ip->protocol != PROTOCOL_TCP ||
        frame->len < tcp_at + sizeof(struct tcp_header))
        return net->worker;
    const struct tcp_header *tcp = (const struct tcp_header *)(frame->data + tcp_at);
    struct endpoint remote = {address_from_ipv4(ip->from), be16(tcp->from)};
    return steer_flow(net, &remote, be16(tcp->to));
}
