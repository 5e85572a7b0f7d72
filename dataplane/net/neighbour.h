/* The link addresses of next hops, as one worker knows them. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/pool.h"
#include "dataplane/core/loop.h"
#include "dataplane/net/wire.h"

#define NEIGHBOURS_MAX 65536
#define NEIGHBOUR_BUCKETS 16384

struct net;
struct interface;

enum neighbour_state { NEIGHBOUR_UNKNOWN, NEIGHBOUR_KNOWN, NEIGHBOUR_FAILED };

struct neighbour {
    struct neighbour *next_in_bucket;
    struct interface *interface;
    struct address address;
    struct mac mac;
    uint8_t state, probes;
    uint32_t users;
    tick_t trusted_until;
    struct timer probe;
    struct list waiters; /* moved to `net->unblocked` once the answer, or the failure, is in */
    struct link unused;
};

struct neighbours {
    struct pool pool;
    struct list unused; /* the oldest is recycled when the pool is empty */
    struct neighbour *buckets[NEIGHBOUR_BUCKETS];
};

void neighbours_init(struct neighbours *table);
void neighbours_destroy(struct neighbours *table);

/* The caller calls neighbour_put() once. NULL if every entry is in use. */
struct neighbour *neighbour_get(struct interface *interface, const struct address *address);
void neighbour_put(struct neighbour *neighbour);

/* Asks for the address if it is unknown, or has not been confirmed lately. */
void neighbour_solicit(struct neighbour *neighbour);

/* Updates an entry. One is created only if `for_us`, so that overheard chatter fills nothing. */
void neighbour_learn(struct interface *interface, const struct address *address, struct mac mac,
                     bool for_us);

/* Whether it is known by another MAC. */
bool neighbour_differs(struct interface *interface, const struct address *address, struct mac mac);
