#include "cache/disk/erasure.h"

static enum disk_knowledge knowledge_of(const struct view *view) {
    return load_acquire(&view->arena.disks->knowledge);
}

bool can_erase(const struct view *view) {
    const struct disk_orders *orders = orders_of(view);
    /* The rest is kept for invalidations. */
    return ring_count(&orders->erased) < ERASURES_MAX / 2 &&
           ring_count(&orders->prefixes_erased) < PREFIX_ERASURES_MAX;
}

/* Memory comes first: the control plane writes only what it has, and lists that before evicting. */
static struct sighting purge_and_look(struct view *view, const struct key *key, struct text url,
                                      uint64_t realm) {
    unsigned removed = store_purge(view, key, url, realm);
    bool was_known = knowledge_of(view) != DISKS_UNKNOWN;
    struct sighting seen =
        directories_look(&view->arena, load_acquire(&view->arena.disks->listed), key, realm);
    seen.count = (unsigned)max_of(seen.count, removed);
    seen.unsure |= !was_known || knowledge_of(view) == DISKS_UNKNOWN;
    return seen;
}

static void order(struct view *view, const struct key *key, uint64_t realm,
                  struct receipt *receipt) {
    struct disk_orders *orders = orders_of(view);
    struct erasure *erasure = RING_VACANT(&orders->erased, orders->erasures);
    if (knowledge_of(view) == DISKS_NONE)
        return;
    if (erasure == NULL) {
        store_release(&view->arena.disks->erasures_lost, true);
        return;
    }
    *erasure = (struct erasure){*key, realm};
    ring_produce(&orders->erased);
    receipt->ring = &orders->erased;
    receipt->ticket = orders->erased.produced;
}

struct receipt erase_url(struct view *view, const struct key *key, struct text url,
                         uint64_t realm) {
    struct receipt receipt = {.removed = purge_and_look(view, key, url, realm).count};
    order(view, key, realm, &receipt); /* even so, as a disk may list what its directory has lost */
    return receipt;
}

void erase_if_held(struct view *view, const struct key *key, struct text url, uint64_t realm,
                   struct receipt *receipt) {
    struct sighting seen = purge_and_look(view, key, url, realm);
    receipt->removed += seen.count;
    if (seen.count > 0 || seen.unsure)
        order(view, key, realm, receipt);
}

struct receipt erase_prefix(struct view *view, const struct url *prefix, uint64_t realm,
                            uint64_t swept) {
    struct disk_orders *orders = orders_of(view);
    if (knowledge_of(view) == DISKS_NONE)
        return (struct receipt){.removed = swept};
    struct prefix_erasure *erasure = RING_VACANT(&orders->prefixes_erased, orders->prefixes);
    ASSERT(erasure != NULL);
    struct builder url = BUILDER_ON(erasure->url);
    put_url(&url, prefix);
    erasure->len = (uint32_t)url.len;
    erasure->realm = realm;
    erasure->removed = 0;
    ring_produce(&orders->prefixes_erased);
    return (struct receipt){swept, &orders->prefixes_erased, erasure,
                            orders->prefixes_erased.produced};
}

bool erasure_is_done(struct receipt *receipt) {
    if (receipt->ring != NULL &&
        (int32_t)(load_acquire(&receipt->ring->consumed) - receipt->ticket) < 0)
        return false;
    *receipt = (struct receipt){
        .removed = receipt->removed + (receipt->prefix != NULL ? receipt->prefix->removed : 0)};
    return true;
}
