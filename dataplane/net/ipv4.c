#include "dataplane/net/ipv4.h"

#include "dataplane/net/checksum.h"

#define TTL 64

bool ipv4_receive(struct text bytes, struct packet *packet) {
    struct net *net = packet->interface->net;
    const struct ipv4_header *ip = (const struct ipv4_header *)bytes.data;
    if (bytes.len < sizeof *ip || ip->version_and_words >> 4 != 4)
        return DROP(net->stats, rx_malformed);
    size_t header_len = (size_t)(ip->version_and_words & 15) * 4, len = be16(ip->length);
    if (header_len < sizeof *ip || len < header_len || len > bytes.len)
        return DROP(net->stats, rx_malformed);
    if (checksum_of(ip, header_len) != CHECKSUM_VALID)
        return DROP(net->stats, rx_bad_checksum);

    packet->from = address_from_ipv4(ip->from);
    packet->to = address_from_ipv4(ip->to);
    if (!net_has(net, &packet->to))
        return DROP(net->stats, rx_not_ours);
    if (!address_is_host(&packet->from) || net_has(net, &packet->from))
        return DROP(net->stats, rx_bad_source);
    if (be16(ip->fragment) & IPV4_FRAGMENT_BITS)
        return DROP(net->stats, rx_fragments);
    packet->protocol = ip->protocol;
    packet->payload = (struct text){bytes.data + header_len, len - header_len};
    return true;
}

void ipv4_write(void *header, const struct path *path, uint8_t protocol, size_t payload_len) {
    struct ipv4_header ip = {
        .version_and_words = 4 << 4 | sizeof ip / 4,
        .length = be16((uint16_t)(sizeof ip + payload_len)),
        .fragment = be16(IPV4_DONT_FRAGMENT), /* so the id is unused (RFC 6864) */
        .ttl = TTL,
        .protocol = protocol,
        .from = address_ipv4(path->from),
        .to = address_ipv4(path->to),
    };
    ip.checksum = (uint16_t)~checksum_of(&ip, sizeof ip);
    memcpy(header, &ip, sizeof ip);
}
