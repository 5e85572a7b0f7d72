/* The Internet checksum (RFC 1071). Sums are in wire order and not yet complemented. */
#pragma once

#include "cache/base/address.h"
#include "dataplane/net/wire.h"

#define CHECKSUM_VALID 0xffff

static inline uint16_t checksum_fold(uint64_t sum) {
    sum = (sum & UINT32_MAX) + (sum >> 32);
    sum = (sum & UINT16_MAX) + (sum >> 16);
    sum = (sum & UINT16_MAX) + (sum >> 16);
    return (uint16_t)(sum + (sum >> 16));
}

static inline uint16_t checksum_of(const void *data, size_t len) {
    const uint8_t *bytes = data;
    uint64_t sum = 0;
    for (size_t i = 0; i < len / 4; i++) { /* simple enough for the compiler to vectorise */
        uint32_t word;
        memcpy(&word, bytes + i * 4, sizeof word);
        sum += word;
    }
    for (size_t i = len / 4 * 4; i < len; i++)
        sum += (uint64_t)bytes[i] << i % 2 * 8;
    return checksum_fold(sum);
}

/* Serves both families: the 0xffff in a mapped IPv4 address is a one's complement zero. */
static inline uint16_t checksum_pseudo_header(const struct address *from, const struct address *to,
                                              uint8_t protocol, size_t len) {
    uint64_t sum = be16(protocol) + be16((uint16_t)len);
    for (size_t i = 0; i < 4; i++)
        sum += (uint64_t)from->quads[i] + to->quads[i];
    return checksum_fold(sum);
}
