/* Headers as they are on the wire. Multi-byte fields are big-endian. */
#pragma once

#include "cache/base/base.h"

#define PACKED __attribute__((packed, may_alias))
#define be16(value) __builtin_bswap16(value)
#define be32(value) __builtin_bswap32(value)

struct mac {
    uint8_t bytes[6];
};

enum { ETHER_IPV4 = 0x0800, ETHER_ARP = 0x0806 };

struct PACKED ether_header {
    struct mac to, from;
    uint16_t type;
};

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

enum { PROTOCOL_ICMP = 1, PROTOCOL_TCP = 6 };
enum { IPV4_DONT_FRAGMENT = 0x4000, IPV4_FRAGMENT_BITS = 0x3fff };

struct PACKED ipv4_header {
    uint8_t version_and_words, service;
    uint16_t length, id, fragment;
    uint8_t ttl, protocol;
    uint16_t checksum;
    uint32_t from, to;
};

enum { ICMP_ECHO_ANSWER = 0, ICMP_ECHO_REQUEST = 8 };

struct PACKED icmp_header {
    uint8_t type, code;
    uint16_t checksum;
    uint32_t rest;
};

enum { TCP_FIN = 1, TCP_SYN = 2, TCP_RST = 4, TCP_PSH = 8, TCP_ACK = 16 };

struct PACKED tcp_header {
    uint16_t from, to;
    uint32_t seq, ack;
    uint8_t words; /* in the high four bits */
    uint8_t flags;
    uint16_t window, checksum, urgent;
};
