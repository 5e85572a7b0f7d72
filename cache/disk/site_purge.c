#include "cache/disk/site_purge.h"

bool can_purge_site(const struct store_handle *store, size_t count) {
    const struct tombstone_orders *orders = &store->area->tombstones;
    return ring_count(&orders->ring) + count <= COUNT_OF(orders->each);
}

void purge_by_tombstone(struct store_handle *store, struct tombstone tombstone, bool is_soft,
                        struct receipt *receipt) {
    struct tombstone_orders *orders = &store->area->tombstones;
    ASSERT(can_purge_site(store, 1));
    tombstone.is_soft = is_soft;
    *RING_AT(orders->each, orders->ring.produced) = tombstone;
    ring_produce(&orders->ring);
    receipt->ring = &orders->ring;
    receipt->ticket = orders->ring.produced;
}

static struct tombstone tombstone_under(const struct site *site, const struct url *prefix,
                                        const struct ruling *ruling) {
    char room[URL_MAX], place_room[URL_MAX];
    struct builder out = BUILDER_ON(room);
    struct ruling only_group = {0};
    memcpy(only_group.group, ruling->group, sizeof only_group.group);
    put_stored_url(&out, prefix, &only_group);
    out.len--; /* the star */
    return tombstone_of_prefix(site->namespace_id,
                               place_of_url(built(&out), &BUILDER_ON(place_room)));
}

/* A reverse listener's objects may be stored under the groups of top-level rules. */
static bool purge_site_prefix(struct store_handle *store, const struct rules *rules,
                              const struct site *site, const struct url *prefix, bool is_soft,
                              struct receipt *receipt) {
    struct tombstone all[64] = {tombstone_under(site, prefix, &site->ruling)};
    size_t count = 1;
    HOST_MATCH_EACH(match, &rules->by_host, prefix->authority.host) {
        const struct ruling *ruling = &rule_at(rules, match.value)->ruling;
        if (site->is_reverse && ruling->group[0] != '\0' && count++ < COUNT_OF(all))
            all[count - 1] = tombstone_under(site, prefix, ruling);
    }
    if (count > COUNT_OF(all)) {
        all[0] =
            tombstone_of_prefix(site->namespace_id, text_first(prefix->path, prefix->path.len - 1));
        count = 1;
    }
    if (!can_purge_site(store, count))
        return false;
    for (size_t i = 0; i < count; i++)
        purge_by_tombstone(store, all[i], is_soft, receipt);
    return true;
}

/* Where some of the query is left out of the key, a prefix covers every query of its path. */
static struct url within_key(struct url prefix, const struct ruling *ruling, struct builder *room) {
    if (text_has(prefix.path, "?") && (ruling->drop_query || ruling->filters_query)) {
        put(room, without_query(prefix.path));
        put(room, TEXT("*"));
        prefix.path = built(room);
    }
    return prefix;
}

bool purge_site_url(struct store_handle *store, const struct settings *settings,
                    const struct site *site, const struct url *url, bool is_soft,
                    struct receipt *receipt) {
    const struct ruling *ruling = ruling_in(settings, site, url);
    char room[URL_MAX], place_room[URL_MAX];
    struct builder out = BUILDER_ON(room);
    if (url_is_prefix(url)) {
        struct url prefix = within_key(*url, ruling, &out);
        return purge_site_prefix(store, &settings->rules, site, &prefix, is_soft, receipt);
    }
    if (!can_purge_site(store, 1))
        return false;
    put_stored_url(&out, url, ruling);
    struct text stored = built(&out);
    struct key key = key_of_url(stored);
    if (!is_soft) /* only to say how many there were */
        purge_if_held(store, &key, stored, site->namespace_id, receipt);
    struct text place = place_of_url(stored, &BUILDER_ON(place_room));
    purge_by_tombstone(store, tombstone_of_url(site->namespace_id, place), is_soft, receipt);
    return true;
}
