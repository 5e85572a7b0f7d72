/* What goes over the announcement channel, as docs/multicast-protocol.md specifies it. Each message
 * is followed by its sender's endorsement. Numbers are little-endian, and addresses are not. */
#pragma once

#include "cache/arena/settings.h"
#include "control/multicast/seal.h"
#include "control/net/wire_endpoint.h"

#include <netinet/in.h>

#define MULTICAST_VERSION 1
#define TO_ANNOUNCE "umbel announcement 1"
#define ANNOUNCEMENT_BYTES_MAX 1400
#define PUSHED_BODY_MAX (64 * MIB)

#define BEACON_EVERY SECOND
#define SILENCE_MAX (3500 * MILLISECOND)

enum announcement_type {
    SAYS_BEACON = 1,
    SAYS_CHANNELS,
    SAYS_MOVE,
    SAYS_MOVED,
    SAYS_SEALED_CHANNELS,
    SAYS_WANTS_KEY,
    SAYS_KEY,
    SAYS_REVOKED
};

struct PACKED announcement {
    uint8_t version, type;
    uint8_t ttl; /* as sent, so that receivers can count the hops */
};

/* A node's parent is higher than it is, so a chain has no loop. */
#define HEIGHT_OF_EGRESS 15
#define NO_HEIGHT 255

enum { IS_FILTER = 1, TAKES_SEALED = 2 };

/* Followed by the ids of the channels that the sender is tuned to. */
struct PACKED beacon {
    uint8_t height;
    uint8_t is_serving, filtering;
    struct wire_endpoint http;
    uint64_t parent; /* 0 if it has found none */
};

/* SAYS_CHANNELS and SAYS_SEALED_CHANNELS have any number of these, each followed by its prefix. */
struct PACKED channel_notice {
    uint64_t id, next_serial;
    uint32_t group;
    uint8_t prefix_len;
};

/* In SAYS_MOVE, prefixes follow, each after a byte that gives its length. */
struct PACKED move_notice {
    uint64_t to, id;
};

struct PACKED key_request {
    uint64_t to, channel;
    uint64_t namespace_id; /* of the asker's site with the channel's host, or 0 */
};

struct PACKED key_grant {
    uint64_t to, channel;
    uint8_t box[crypto_box_SEALBYTES + sizeof(struct channel_key)];
};

/* A group is the last four bytes of an address in multicast.addresses, in network order. */
static inline struct address group_address(const struct multicast_settings *settings,
                                           uint32_t group) {
    struct address address = settings->addresses.address;
    address.quads[3] = group;
    return address;
}

/* The announcement channel is the first of them. */
static inline uint32_t announcement_group(const struct multicast_settings *settings) {
    uint32_t host_bits = UINT32_MAX >> (settings->addresses.length - IPV4_PREFIX_BASE);
    return address_ipv4(&settings->addresses.address) & ~htonl(host_bits);
}

static inline bool take_prefix(struct text *rest, size_t len, struct url_prefix *prefix) {
    *prefix = (struct url_prefix){.len = (uint8_t)len};
    return len <= URL_PREFIX_MAX && take_bytes(rest, prefix->text, len) &&
           is_url_prefix(prefix_text(prefix));
}
