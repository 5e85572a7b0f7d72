/* IP addresses of either family in one type: IPv4 is held as ::ffff:a.b.c.d. */
#pragma once

#include "cache/base/text.h"

typedef uint64_t two_words __attribute__((vector_size(16), aligned(8)));

struct address {
    union {
        uint8_t bytes[16];
        uint32_t quads[4];
        uint64_t halves[2];
        two_words whole;
    };
};

struct prefix {
    struct address address; /* host bits may be set, as in a port's own address */
    uint8_t length;         /* of all 128 bits, so an IPv4 /24 is 120 */
};

struct endpoint {
    struct address address;
    uint16_t port;
};

#define IPV4_PREFIX_BASE 96

static inline struct address address_from_ipv4(uint32_t network_order) {
    /* In one store, so that reading it back whole does not stall. */
    return (struct address){
        .whole = {0, __builtin_bswap32(0xffff) | (uint64_t)network_order << 32}};
}

static inline bool address_is_ipv4(const struct address *address) {
    return address->halves[0] == 0 && address->quads[2] == __builtin_bswap32(0xffff);
}

static inline uint32_t address_ipv4(const struct address *address) {
    return address->quads[3];
}

static inline bool address_is_link_local(const struct address *address) {
    return address->bytes[0] == 0xfe && address->bytes[1] >> 6 == 2; /* IPv6's fe80::/10 */
}

static inline bool address_equal(const struct address *a, const struct address *b) {
    return a->halves[1] == b->halves[1] && a->halves[0] == b->halves[0];
}

static inline bool address_is_unspecified(const struct address *address) {
    return address_is_ipv4(address) ? address_ipv4(address) == 0
                                    : (address->halves[0] | address->halves[1]) == 0;
}

static inline bool endpoint_equal(const struct endpoint *a, const struct endpoint *b) {
    return a->port == b->port && address_equal(&a->address, &b->address);
}

/* A prefix of one family never contains an address of the other. */
bool prefix_contains(const struct prefix *prefix, const struct address *address);
bool prefixes_contain(const struct prefix *prefixes, size_t count, const struct address *address);

/* With all but its first `length` bits zeroed. */
struct address address_masked(struct address address, uint64_t length);

/* Sorts a list, and drops the prefixes that others contain. Returns how many are left. */
size_t prefixes_sort(struct prefix *prefixes, size_t count);

/* As prefixes_contain(), by a binary search of a list that has been sorted so. */
bool sorted_prefixes_contain(const struct prefix *prefixes, size_t count,
                             const struct address *address);

/* False for loopback, link-local, private, multicast and IANA's other special-purpose blocks. */
bool address_is_public(const struct address *address);

/* Whether one host on a wire can have it: not unspecified, loopback, multicast or broadcast. */
bool address_is_host(const struct address *address);

bool address_parse(struct text text, struct address *address);

/* "ADDRESS/LENGTH", or an address alone for a prefix that holds only it. */
bool prefix_parse(struct text text, struct prefix *prefix);

struct address_name {
    char string[56];
};

struct address_name address_name(const struct address *address);
struct address_name prefix_name(const struct prefix *prefix);
struct address_name endpoint_name(const struct endpoint *endpoint);
