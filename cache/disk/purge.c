#include "cache/disk/purge.h"

static enum disk_knowledge knowledge_of(const struct store_handle *store) {
    return load_acquire(&store->arena.disks->knowledge);
}

bool can_purge(const struct store_handle *store) {
    const struct disk_orders *orders = orders_of(store);
    /* The rest is kept for invalidations. */
    return ring_count(&orders->purged) < DISK_PURGES_MAX / 2 &&
           ring_count(&orders->prefixes_purged) < DISK_PREFIX_PURGES_MAX;
}

/* Memory comes first: the control plane writes only what it has, and lists that before evicting. */
static struct disk_match purge_and_look(struct store_handle *store, const struct key *key,
                                        struct text url, uint64_t namespace_id) {
    unsigned removed = store_purge(store, key, url, namespace_id);
    bool was_known = knowledge_of(store) != DISKS_UNKNOWN;
    struct disk_match seen = directories_look(
        &store->arena, load_acquire(&store->arena.disks->listed), key, namespace_id);
    seen.count = (unsigned)max_of(seen.count, removed);
    seen.unsure |= !was_known || knowledge_of(store) == DISKS_UNKNOWN;
    return seen;
}

static void order(struct store_handle *store, const struct key *key, uint64_t namespace_id,
                  struct receipt *receipt) {
    struct disk_orders *orders = orders_of(store);
    struct disk_purge *order = RING_VACANT(&orders->purged, orders->purges);
    if (knowledge_of(store) == DISKS_NONE)
        return;
    if (order == NULL) {
        store_release(&store->arena.disks->purges_lost, true);
        return;
    }
    *order = (struct disk_purge){*key, namespace_id};
    ring_produce(&orders->purged);
    receipt->ring = &orders->purged;
    receipt->ticket = orders->purged.produced;
}

struct receipt purge_url(struct store_handle *store, const struct key *key, struct text url,
                         uint64_t namespace_id) {
    struct receipt receipt = {.removed = purge_and_look(store, key, url, namespace_id).count};
    order(store, key, namespace_id,
          &receipt); /* even so, as a disk may list what its directory has lost */
    return receipt;
}

void purge_if_held(struct store_handle *store, const struct key *key, struct text url,
                   uint64_t namespace_id, struct receipt *receipt) {
    struct disk_match seen = purge_and_look(store, key, url, namespace_id);
    receipt->removed += seen.count;
    if (seen.count > 0 || seen.unsure)
        order(store, key, namespace_id, receipt);
}

struct receipt purge_prefix(struct store_handle *store, const struct url *prefix,
                            uint64_t namespace_id, uint64_t swept) {
    struct disk_orders *orders = orders_of(store);
    if (knowledge_of(store) == DISKS_NONE)
        return (struct receipt){.removed = swept};
    struct disk_prefix_purge *order = RING_VACANT(&orders->prefixes_purged, orders->prefixes);
    ASSERT(order != NULL);
    struct builder url = BUILDER_ON(order->url);
    put_url(&url, prefix);
    order->len = (uint32_t)url.len;
    order->namespace_id = namespace_id;
    order->removed = 0;
    ring_produce(&orders->prefixes_purged);
    return (struct receipt){swept, &orders->prefixes_purged, order,
                            orders->prefixes_purged.produced};
}

bool purge_is_durable(struct receipt *receipt) {
    if (receipt->ring != NULL &&
        (int32_t)(load_acquire(&receipt->ring->consumed) - receipt->ticket) < 0)
        return false;
    *receipt = (struct receipt){
        .removed = receipt->removed + (receipt->prefix != NULL ? receipt->prefix->removed : 0)};
    return true;
}
