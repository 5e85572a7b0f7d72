/* The Internet checksum's parts. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/sum.h"
#include "dataplane/net/wire.h"

#define CHECKSUM_VALID 0xffff

static inline uint16_t checksum_from(uint64_t sum) {
    return (uint16_t)~sum_fold(sum);
}

static inline uint8_t checksum_offset(uint8_t protocol) {
    if (likely(protocol == PROTOCOL_TCP))
        return offsetof(struct tcp_header, checksum);
    return protocol == PROTOCOL_UDP ? offsetof(struct udp_header, checksum)
                                    : offsetof(struct icmp_header, checksum);
}

static inline uint64_t pseudo_header_sum(const struct address *from, const struct address *to,
                                         uint8_t protocol, size_t len) {
    uint64_t sum = be16(protocol) + be16((uint16_t)len);
    for (size_t i = likely(address_is_ipv4(to)) ? 3 : 0; i < 4; i++)
        sum += (uint64_t)from->quads[i] + to->quads[i];
    return sum;
}
