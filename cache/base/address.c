#include "cache/base/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>

#define V4(a, b, c, length) \
    { {.bytes = {[10] = 0xff, 0xff, a, b, c}}, IPV4_PREFIX_BASE + (length) }
#define V6(a, b, length) \
    { {.bytes = {(a) >> 8, (a)&0xff, (b) >> 8, (b)&0xff}}, length }

static const struct prefix special_purpose[] = {
    V4(10, 0, 0, 8),       V4(100, 64, 0, 10),   V4(169, 254, 0, 16), V4(172, 16, 0, 12),
    V4(192, 0, 0, 24),     V4(192, 0, 2, 24),    V4(192, 88, 99, 24), V4(192, 168, 0, 16),
    V4(198, 18, 0, 15),    V4(198, 51, 100, 24), V4(203, 0, 113, 24), V6(0x2001, 0, 23),
    V6(0x2001, 0xdb8, 32), V6(0x2002, 0, 16),    V6(0x3fff, 0, 20),
};

static const struct prefix global_ipv6 = V6(0x2000, 0, 3);

bool prefix_contains(const struct prefix *prefix, const struct address *address) {
    if (address_is_ipv4(&prefix->address) != address_is_ipv4(address))
        return false;
    for (unsigned half = 0; half < 2; half++) {
        uint64_t bits = min_of(excess(prefix->length, (uint64_t)half * 64), 64);
        uint64_t differing = prefix->address.halves[half] ^ address->halves[half];
        if (bits > 0 && __builtin_bswap64(differing) >> (64 - bits) != 0)
            return false;
    }
    return true;
}

bool prefixes_contain(const struct prefix *prefixes, size_t count, const struct address *address) {
    for (size_t i = 0; i < count; i++)
        if (prefix_contains(&prefixes[i], address))
            return true;
    return false;
}

bool address_is_host(const struct address *address) {
    if (address_is_ipv4(address)) {
        uint8_t first = address->bytes[12];
        return first != 0 && first != 127 && first < 224;
    }
    return address->bytes[0] != 0 && address->bytes[0] != 0xff;
}

/* IPv4 comes first, as ::/0 would otherwise lie on both sides of it. */
static int compare_addresses(const struct address *a, const struct address *b) {
    int by_family = address_is_ipv4(b) - address_is_ipv4(a);
    return by_family != 0 ? by_family : memcmp(a->bytes, b->bytes, sizeof a->bytes);
}

static int compare_prefixes(const void *a, const void *b) {
    const struct prefix *first = a, *second = b;
    int order = compare_addresses(&first->address, &second->address);
    return order != 0 ? order : first->length - second->length;
}

struct address address_masked(struct address address, uint64_t length) {
    for (uint64_t i = length / 8; i < sizeof address.bytes; i++)
        address.bytes[i] &= (uint8_t)(0xff00 >> excess(length, i * 8));
    return address;
}

size_t prefixes_sort(struct prefix *prefixes, size_t count) {
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        prefixes[i].address = address_masked(prefixes[i].address, prefixes[i].length);
    qsort(prefixes, count, sizeof *prefixes, compare_prefixes);
    for (size_t i = 0; i < count; i++)
        if (kept == 0 || !prefix_contains(&prefixes[kept - 1], &prefixes[i].address))
            prefixes[kept++] = prefixes[i];
    return kept;
}

bool sorted_prefixes_contain(const struct prefix *prefixes, size_t count,
                             const struct address *address) {
    while (count > 1) {
        size_t half = count / 2;
        bool is_above = compare_addresses(&prefixes[half].address, address) <= 0;
        prefixes += is_above ? half : 0;
        count = is_above ? count - half : half;
    }
    return count == 1 && prefix_contains(prefixes, address);
}

bool address_is_public(const struct address *address) {
    return address_is_host(address) &&
           (address_is_ipv4(address) || prefix_contains(&global_ipv6, address)) &&
           !prefixes_contain(special_purpose, COUNT_OF(special_purpose), address);
}

bool address_parse(struct text text, struct address *address) {
    char string[INET6_ADDRSTRLEN];
    if (text.len == 0 || text.len >= sizeof string || memchr(text.data, 0, text.len) != NULL)
        return false;
    memcpy(string, text.data, text.len);
    string[text.len] = '\0';
    uint32_t ipv4;
    if (inet_pton(AF_INET, string, &ipv4) != 1)
        return inet_pton(AF_INET6, string, address->bytes) == 1;
    *address = address_from_ipv4(ipv4);
    return true;
}

static unsigned prefix_base(const struct prefix *prefix) {
    return address_is_ipv4(&prefix->address) ? IPV4_PREFIX_BASE : 0;
}

bool prefix_parse(struct text text, struct prefix *prefix) {
    struct text rest = text, host = text_cut(&rest, '/');
    if (!address_parse(host, &prefix->address))
        return false;
    uint64_t most = 128 - prefix_base(prefix), length = most;
    if (host.len < text.len && (!text_to_number(rest, &length) || length > most))
        return false;
    prefix->length = (uint8_t)(prefix_base(prefix) + length);
    return true;
}

struct address_name address_name(const struct address *address) {
    struct address_name name;
    if (!address_is_ipv4(address)) {
        inet_ntop(AF_INET6, address->bytes, name.string, sizeof name.string);
        return name;
    }
    struct builder out = BUILDER_ON(name.string); /* inet_ntop() would go through printf() */
    for (size_t i = 12; i < sizeof address->bytes; i++) {
        put_number(&out, address->bytes[i]);
        put(&out, TEXT("."));
    }
    name.string[out.len - 1] = '\0';
    return name;
}

struct address_name prefix_name(const struct prefix *prefix) {
    struct address_name name;
    snprintf(name.string, sizeof name.string, "%.45s/%u", address_name(&prefix->address).string,
             (uint8_t)(prefix->length - prefix_base(prefix)));
    return name;
}

struct address_name endpoint_name(const struct endpoint *endpoint) {
    struct address_name name;
    snprintf(name.string, sizeof name.string,
             address_is_ipv4(&endpoint->address) ? "%.45s:%u" : "[%.45s]:%u",
             address_name(&endpoint->address).string, endpoint->port);
    return name;
}
