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

struct tenant {
    struct tenant *next_in_bucket;
    uint64_t key; /* the same on every worker */
    uint32_t users;
    uint32_t work; /* a client's sessions, streams and requests: see tcp.connections_per_client */
    struct list throttled; /* see tcp/shaping.c */
    struct share shares[RESOURCE_COUNT];
    uint8_t kind;
    union {
        struct address address;
        char name[TENANT_NAME_BYTES];
    };
};

struct tenants {
    const struct seed *seed;
    struct pool pool;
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

struct tenant_row tenant_as_row(const struct tenant *tenant, enum resource_id resource);
