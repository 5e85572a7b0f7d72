/* Those whom a worker's resources are charged to: clients on one side, and sites and origins on the
 * other. A tenant lasts while anything refers to it. Thread: one worker. */
#pragma once

#include "cache/arena/resources.h"
#include "cache/base/address.h"
#include "cache/base/list.h"
#include "cache/base/mix.h"
#include "cache/base/pool.h"

/* What one tenant holds of one resource. The rest is valid while `held` is not 0. */
struct share {
    uint64_t held;
    uint32_t rank; /* its place in the ledger's heap */
    struct list charges;
};

/* Most clients have only idle connections, and need none of this. */
struct tenant_details {
    uint32_t users;
    uint8_t kind;
    struct list throttled;               /* see tcp/shaping.c */
    struct share shares[RESOURCE_COUNT]; /* but for `connections` */
    char name[TENANT_NAME_BYTES];        /* unless it is a client */
};

struct tenant {
    struct tenant *next_in_bucket;
    uint64_t key; /* the same on every worker */
    uint32_t users;
    uint32_t work; /* a client's sessions, streams and requests: see tcp.connections_per_client */
    struct address address;
    struct share connections;
    struct tenant_details *details; /* or NULL */
};

struct tenants {
    const struct seed *seed;
    struct pool pool, details;
    struct tenant **buckets;
    uint64_t bucket_count;
};

void tenants_init(struct tenants *tenants, const struct seed *seed, uint32_t most);
void tenants_destroy(struct tenants *tenants);

/* Each returns a tenant that the caller must release, or NULL if there are too many. An IPv6
 * subscriber has at least a /64 to choose from, and counts once. `port` is 0 if there is none. */
struct tenant *tenant_of_client(struct tenants *tenants, const struct address *address);
struct tenant *tenant_named(struct tenants *tenants, enum tenant_kind kind, struct text name,
                            uint16_t port);

/* These two take NULL too. */
static inline struct tenant *tenant_hold(struct tenant *tenant) {
    if (tenant != NULL)
        tenant->users++;
    return tenant;
}

void tenant_release(struct tenants *tenants, struct tenant *tenant);

void tenant_hold_details(struct tenants *tenants, struct tenant *tenant);
void tenant_release_details(struct tenants *tenants, struct tenant *tenant);

/* It must hold some of the resource, or else have its details. */
static inline struct share *tenant_share(struct tenant *tenant, enum resource_id resource) {
    return resource == RESOURCE_connections ? &tenant->connections
                                            : &tenant->details->shares[resource];
}

/* `tenant` may be NULL. */
static inline uint64_t tenant_holds(const struct tenant *tenant, enum resource_id resource) {
    if (tenant == NULL || resource == RESOURCE_connections)
        return tenant != NULL ? tenant->connections.held : 0;
    return tenant->details != NULL ? tenant->details->shares[resource].held : 0;
}

struct tenant_row tenant_as_row(const struct tenant *tenant, enum resource_id resource);
