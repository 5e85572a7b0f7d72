/* The bodies of the messages between control planes: see docs/community-protocol.md. */
#pragma once

#include "cache/community/wire.h"
#include "control/net/wire_endpoint.h"

#include <sodium.h>

#define BEAT_EVERY (500 * MILLISECOND)
#define LOST_AFTER (3 * SECOND)

/* A node's claim to be the parent. */
struct PACKED candidacy {
    uint8_t configured; /* as one */
    uint16_t rank;      /* 0 if it will not take over */
    uint64_t id;        /* of its identity; 0 if the candidacy is not known */
};

static inline bool outranks(struct candidacy a, struct candidacy b) {
    if (a.configured != b.configured)
        return a.configured > b.configured;
    return a.rank != b.rank ? a.rank > b.rank : a.id > b.id;
}

static inline bool is_willing(struct candidacy candidacy) {
    return candidacy.configured || candidacy.rank > 0;
}

/* An X25519 key, for one session. */
struct offer {
    uint8_t bytes[crypto_kx_PUBLICKEYBYTES];
};

/* Each signed message starts so, and an INVITE has no more. */
struct PACKED letter {
    uint8_t version, type;
    struct candidacy candidacy; /* the sender's */
};

struct PACKED join {
    struct letter letter;
    struct offer offer;
    struct wire_endpoint http;
};

struct PACKED welcome {
    struct letter letter;
    struct offer childs, parents;
    uint16_t slot, parents_slot;
    struct wire_endpoint lookups;
    uint8_t relays;
};

enum referral { REFER_SEEKING, REFER_TO_PARENT, REFER_FULL };

struct PACKED refer {
    struct letter letter;
    uint8_t referral;
    struct wire_endpoint parent;
};

/* The rest follow a sealed header. A PATCH is its number, and then the patch. */
struct PACKED beat {
    uint64_t member_list_version; /* that the child holds */
    uint64_t local_hits, quasi_hits;
};

/* Changes of the member list follow. */
struct PACKED news {
    uint32_t next_patch, pulls;
    uint8_t lacks_room;
};

enum presence { PRESENCE_LOST, PRESENCE_JOINED, PRESENCE_LEFT };

struct PACKED member_list_entry {
    uint64_t version;
    uint16_t slot;
    uint8_t presence;
    struct candidacy candidacy;
    struct wire_endpoint control, http;
};

#define MEMBER_LIST_ENTRIES_AT_ONCE 19

struct PACKED bye {
    uint8_t for_good;
    struct wire_endpoint successor;
};
