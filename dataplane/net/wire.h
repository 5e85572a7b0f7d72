/* Headers as they are on the wire. Multi-byte fields are big-endian. */
#pragma once

#include "cache/base/base.h"

#include <string.h>

#define be16(value) __builtin_bswap16(value)
#define be32(value) __builtin_bswap32(value)

struct mac {
    uint8_t bytes[6];
};

static inline bool mac_is_group(const struct mac *mac) {
    return mac->bytes[0] & 1;
}

static inline bool mac_equal(const struct mac *a, const struct mac *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

enum { ETHER_IPV4 = 0x0800, ETHER_ARP = 0x0806, ETHER_VLAN = 0x8100, ETHER_IPV6 = 0x86dd };

struct PACKED ether_header {
    struct mac to, from;
    uint16_t type;
};

enum { VLAN_ID_BITS = 0xfff };

struct PACKED vlan_tag {
    uint16_t control, type;
};

#define TAGGED_HEADER_BYTES (sizeof(struct ether_header) + sizeof(struct vlan_tag))

enum { ARP_ETHERNET = 1, ARP_REQUEST = 1, ARP_REPLY = 2 };

struct PACKED arp_message {
    uint16_t hardware, protocol;
    uint8_t hardware_len, protocol_len;
    uint16_t operation;
    struct mac sender_mac;
    uint32_t sender;
    struct mac target_mac;
    uint32_t target;
};

enum {
    PROTOCOL_HOP_OPTIONS = 0,
    PROTOCOL_ICMP = 1,
    PROTOCOL_TCP = 6,
    PROTOCOL_UDP = 17,
    PROTOCOL_FRAGMENT = 44,
    PROTOCOL_ICMPV6 = 58,
    PROTOCOL_END_OPTIONS = 60,
};

enum { IPV4_MTU_MIN = 576, IPV6_MTU_MIN = 1280 };
enum { IPV4_DONT_FRAGMENT = 0x4000, IPV4_FRAGMENT_BITS = 0x3fff };

/* The low two bits of the traffic class (RFC 3168, 5). */
enum { ECN_CAPABLE = 2, ECN_MARKED = 3 };

struct PACKED ipv4_header {
    uint8_t version_and_words, service;
    uint16_t length, id, fragment;
    uint8_t ttl, protocol;
    uint16_t checksum;
    uint32_t from, to;
};

struct PACKED ipv6_header {
    uint32_t version_and_flow;
    uint16_t length;
    uint8_t next, hop_limit;
    uint8_t from[16], to[16];
};

enum { ICMP_ECHO_ANSWER = 0, ICMP_UNREACHABLE = 3, ICMP_ECHO_REQUEST = 8 };
enum { ICMP_NEEDS_FRAGMENTING = 4 }; /* a code of ICMP_UNREACHABLE */
enum { ICMPV6_UNREACHABLE = 1, ICMPV6_TOO_BIG = 2, ICMPV6_ECHO_REQUEST = 128, ICMPV6_ECHO_ANSWER };

struct PACKED icmp_header {
    uint8_t type, code;
    uint16_t checksum;
    uint32_t rest;
};

struct PACKED udp_header {
    uint16_t from, to, length, checksum;
};

enum {
    TCP_FIN = 1,
    TCP_SYN = 2,
    TCP_RST = 4,
    TCP_PSH = 8,
    TCP_ACK = 16,
    TCP_ECE = 64,
    TCP_CWR = 128
};

struct PACKED tcp_header {
    uint16_t from, to;
    uint32_t seq, ack;
    uint8_t words; /* in the high four bits */
    uint8_t flags;
    uint16_t window, checksum, urgent;
};
