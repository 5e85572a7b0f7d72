/* The community's messages that carry a MAC, as docs/community-protocol.md has them. Numbers are
 * little-endian. */
#pragma once

#include "cache/base/address.h"
#include "cache/bloom/mirror.h"

#define COMMUNITY_VERSION 1
#define MEMBER_SLOTS MIRRORS_MAX
#define SEAL_BYTES 8

enum message_type {
    MESSAGE_JOIN = 1, /* these are signed */
    MESSAGE_WELCOME,
    MESSAGE_REFER,
    MESSAGE_INVITE,
    MESSAGE_BEAT = 16, /* these are sealed, between control planes */
    MESSAGE_PATCH,
    MESSAGE_NEWS,
    MESSAGE_BYE,
    MESSAGE_QUERY = 32, /* and these between workers */
    MESSAGE_ANSWER,
};

struct PACKED sealed_header {
    uint8_t version, type;
    uint16_t slot; /* the child's */
    uint64_t serial;
};

/* The member slots that are of no use follow. */
struct PACKED query {
    struct sealed_header header;
    uint8_t key[sizeof(struct key)];
    uint8_t worker, last_was_false;
};

#define QUERY_BYTES_MAX (sizeof(struct query) + CLAIMANTS_TRIED_MAX * sizeof(uint16_t) + SEAL_BYTES)

struct PACKED answer {
    struct sealed_header header; /* with the query's serial */
    uint16_t named;
    uint8_t worker, zero;
};

static inline uint64_t bytes_on_wire(size_t payload, const struct address *to) {
    return payload + 8 + (address_is_ipv4(to) ? 20 : 40);
}

struct seal_key {
    uint8_t bytes[16];
};

/* A child's keys for look-ups. */
struct lookup_keys {
    struct seal_key queries, answers;
};

/* Appends the MAC of all that is in `message`. */
void put_seal(struct builder *message, const struct seal_key *key);
bool is_sealed(struct text message, const struct seal_key *key);

/* NULL if it is too short for a header and a seal, or of another version. */
static inline const struct sealed_header *sealed_header_of(struct text message) {
    const struct sealed_header *header = (const struct sealed_header *)message.data;
    return message.len >= sizeof *header + SEAL_BYTES && header->version == COMMUNITY_VERSION
               ? header
               : NULL;
}

/* Zeroed to begin with. Serials start at 1. */
struct replay_window {
    uint64_t highest, seen;
};

/* False if the serial has been seen, or is too old to tell. */
bool window_admits(struct replay_window *window, uint64_t serial);
