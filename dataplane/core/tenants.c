#include "dataplane/core/tenants.h"

#include "cache/key/url.h"

#define SUBSCRIBER_PREFIX 64
#define TENANTS_PER_BUCKET 4 /* when the pool is full, which it is sized never to be */

void tenants_init(struct tenants *tenants, const struct seed *seed, uint32_t most) {
    tenants->seed = seed;
    pool_init(&tenants->pool, sizeof(struct tenant), most);
    pool_init(&tenants->details, sizeof(struct tenant_details), most);
    tenants->bucket_count = power_of_two_above(most / TENANTS_PER_BUCKET);
    tenants->buckets = memory_reserve(tenants->bucket_count * sizeof(struct tenant *));
}

void tenants_destroy(struct tenants *tenants) {
    memory_release(tenants->buckets, tenants->bucket_count * sizeof(struct tenant *));
    pool_destroy(&tenants->pool);
    pool_destroy(&tenants->details);
}

void tenant_hold_details(struct tenants *tenants, struct tenant *tenant) {
    if (tenant->details == NULL) {
        tenant->details = pool_take(&tenants->details);
        ASSERT(tenant->details != NULL); /* there is one for every tenant */
        *tenant->details = (struct tenant_details){0};
        list_init(&tenant->details->throttled);
    }
    tenant->details->users++;
}

void tenant_release_details(struct tenants *tenants, struct tenant *tenant) {
    if (--tenant->details->users > 0)
        return;
    pool_give(&tenants->details, tenant->details);
    tenant->details = NULL;
}

/* Where it is linked, or would be. */
static struct tenant **place_of(const struct tenants *tenants, uint64_t key) {
    struct tenant **place = &tenants->buckets[key & (tenants->bucket_count - 1)];
    while (*place != NULL && (*place)->key != key)
        place = &(*place)->next_in_bucket;
    return place;
}

/* A new one has a single user, and no name yet. */
static struct tenant *hold_or_create(struct tenants *tenants, uint64_t key) {
    struct tenant **place = place_of(tenants, key);
    if (*place == NULL && (*place = pool_take(&tenants->pool)) != NULL)
        **place = (struct tenant){.key = key};
    return tenant_hold(*place);
}

struct tenant *tenant_of_client(struct tenants *tenants, const struct address *address) {
    struct address own = *address;
    if (!address_is_ipv4(address))
        own.halves[1] = 0;
    struct tenant *tenant =
        hold_or_create(tenants, mix(tenants->seed, own.halves[0], own.halves[1]));
    if (tenant != NULL && tenant->users == 1)
        tenant->address = own;
    return tenant;
}

struct tenant *tenant_named(struct tenants *tenants, enum tenant_kind kind, struct text name,
                            uint16_t port) {
    char room[HOST_MAX + sizeof ":65535"];
    struct builder whole = BUILDER_ON(room);
    (kind == TENANT_SITE ? put : put_lower)(&whole, text_first(name, HOST_MAX));
    if (port != 0) {
        put(&whole, TEXT(":"));
        put_number(&whole, port);
    }
    struct tenant *tenant =
        hold_or_create(tenants, mix(tenants->seed, mix_text(tenants->seed, built(&whole)), kind));
    if (tenant != NULL && tenant->users == 1) { /* the end of a long name says the most */
        struct text end = text_after(built(&whole), excess(whole.len, TENANT_NAME_BYTES - 1));
        tenant_hold_details(tenants, tenant);
        tenant->details->kind = (uint8_t)kind;
        memcpy(tenant->details->name, end.data, end.len);
    }
    return tenant;
}

void tenant_release(struct tenants *tenants, struct tenant *tenant) {
    if (tenant == NULL || --tenant->users > 0)
        return;
    if (tenant->details != NULL) /* for its name */
        tenant_release_details(tenants, tenant);
    *place_of(tenants, tenant->key) = tenant->next_in_bucket;
    pool_give(&tenants->pool, tenant);
}

struct tenant_row tenant_as_row(const struct tenant *tenant, enum resource_id resource) {
    const struct tenant_details *details = tenant->details;
    struct tenant_row holder = {tenant_holds(tenant, resource),
                                details != NULL ? details->kind : TENANT_CLIENT, ""};
    struct builder name = BUILDER_ON(holder.name);
    if (details != NULL && details->kind != TENANT_CLIENT)
        put(&name, text_of(details->name));
    else if (address_is_ipv4(&tenant->address))
        put(&name, text_of(address_name(&tenant->address).string));
    else
        put(&name,
            text_of(prefix_name(&(struct prefix){tenant->address, SUBSCRIBER_PREFIX}).string));
    return holder;
}
