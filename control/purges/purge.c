#include "control/purges/purge.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "cache/disk/shared.h"
#include "cache/disk/site_purge.h"
#include "control/purges/subject.h"

#include <stdlib.h>

#define STEPS_PER_TICK 16 /* about 2 ms */

void purges_init(struct purges *purges, struct store_handle *store,
                 const struct settings *settings) {
    *purges = (struct purges){.store = store, .settings = settings};
    list_init(&purges->sweeping);
}

static struct purge *create(struct purges *purges, uint64_t namespace_id, size_t text_bytes) {
    struct purge *purge = memory_zeroed(1, sizeof *purge + text_bytes);
    purge->all = purges;
    purge->users = 1;
    purge->namespace_id = namespace_id;
    purge->swept_at = clock_ticks();
    return purge;
}

void purge_release(struct purge *purge) {
    if (purge == NULL || --purge->users > 0)
        return;
    purge->all->store->area->stats.cache_purged += purge_count(purge);
    free(purge);
}

static void begin_sweep(struct purge *purge) {
    list_append(&purge->all->sweeping, &purge_hold(purge)->link);
    purge->all->sweep_count++;
}

struct purge *purge_everything(struct purges *purges) {
    if (purges->sweep_count == SWEEPS_MAX)
        return NULL;
    struct purge *purge = create(purges, ANY_NAMESPACE, 0);
    purge->is_of_everything = true;
    begin_sweep(purge);
    return purge;
}

static void begin_plain(struct purge *purge, const struct url *url) {
    struct store_handle *store = purge->all->store;
    const struct settings *settings = purge->all->settings;
    struct text host = url->authority.host, path = url->path;
    const struct site *site = site_for_host(&settings->sites, host);
    if (site != NULL &&
        purge->namespace_id == ANY_NAMESPACE) { /* which may have it in other forms */
        purge_site_url(store, settings, site, url, false, &purge->site_receipt);
        purge->is_uncounted = url_is_prefix(url) || ruling_in(settings, site, url)->keys_fields;
    }
    if (url_is_prefix(url)) {
        purge->prefix = *url;
        purge->prefix.authority.host.data = memcpy(purge->texts, host.data, host.len);
        purge->prefix.path.data = memcpy(purge->texts + host.len, path.data, path.len);
        begin_sweep(purge);
        return;
    }
    struct subject plain = {.url = *url};
    subject_move(&plain, settings, site_with(settings, purge->namespace_id, host));
    purge->receipt = purge_url(store, &plain.key, plain.stored, purge->namespace_id);
}

static const struct site *site_of(const struct settings *settings, uint64_t namespace_id,
                                  const struct url *url) {
    const struct site *site = site_with(settings, namespace_id, url->authority.host);
    for (uint32_t i = 0; site == NULL && i < site_count(&settings->sites); i++)
        if (site_at(&settings->sites, i)->namespace_id == namespace_id)
            site = site_at(&settings->sites, i);
    return site;
}

/* A site that we do not have may have left objects behind, under rules that we no longer know. */
static bool begin_in_site(struct purge *purge, const struct purge_order *order,
                          const struct url *url) {
    struct store_handle *store = purge->all->store;
    const struct settings *settings = purge->all->settings;
    const struct site *site =
        order->kind == PURGE_SITE_URL ? site_of(settings, order->namespace_id, url) : NULL;
    purge->is_uncounted = site == NULL || order->is_soft || url_is_prefix(url) ||
                          url->authority.host.len == 0 ||
                          ruling_in(settings, site, url)->keys_fields;
    if (site != NULL)
        return purge_site_url(store, settings, site, url, order->is_soft, &purge->site_receipt);
    if (!can_purge_site(store, 1))
        return false;
    purge_by_tombstone(
        store,
        order->kind == PURGE_TAG
            ? tombstone_of_tag(order->namespace_id, order->subject)
            : (struct tombstone){.namespace_id = order->namespace_id, .subject = WHOLE_SITE},
        order->is_soft, &purge->site_receipt);
    return true;
}

static bool has_room_for_plain(const struct purges *purges, const struct url *url,
                               struct error *error) {
    if (!can_purge(purges->store) || !can_purge_site(purges->store, 1))
        return fail(error, "too many purges are waiting for the disks");
    return !url_is_prefix(url) || purges->sweep_count < SWEEPS_MAX ||
           fail(error, "%u purges by prefix are running already", SWEEPS_MAX);
}

struct purge *purge_begin(struct purges *purges, const struct purge_order *order,
                          struct error *error) {
    struct url url;
    bool has_url = order->kind <= PURGE_SITE_URL && purge_order_url(order, &url);
    if (order->kind == PURGE_URL && (!has_url || !has_room_for_plain(purges, &url, error)))
        return NULL;
    struct purge *purge = create(purges, order->namespace_id, order->subject.len);
    purge->has_inner_star = has_url && has_inner_star(url.path);
    if (order->kind == PURGE_URL) {
        begin_plain(purge, &url);
    } else if (!begin_in_site(purge, order, &url)) {
        fail(error, TOO_MANY_PURGES);
        purge_release(purge);
        return NULL;
    }
    return purge;
}

bool purge_is_done(struct purge *purge) {
    return !purge_is_sweeping(purge) && purge_is_durable(&purge->receipt) &&
           !(purge->is_of_everything && load_acquire(&purge->all->store->arena.disks->purges_lost));
}

static void end_sweep(struct purge *purge) {
    struct store_handle *store = purge->all->store;
    purge->receipt.removed = purge->sweep.removed;
    if (!purge->is_of_everything)
        purge->receipt =
            purge_prefix(store, &purge->prefix, purge->namespace_id, purge->sweep.removed);
    else if (load_acquire(&store->arena.disks->knowledge) != DISKS_NONE)
        store_release(&store->arena.disks->purges_lost, true);
    purge->swept_at = clock_ticks();
    list_remove(&purge->link);
    purge->all->sweep_count--;
    purge_release(purge);
}

/* They take turns, so that a new one starts at once. */
bool purges_tick(struct purges *purges) {
    for (unsigned steps = 0; steps < STEPS_PER_TICK && !list_empty(&purges->sweeping); steps++) {
        struct purge *purge = LIST_HEAD_ITEM(&purges->sweeping, struct purge, link);
        list_move_to_end(&purges->sweeping, &purge->link);
        if (store_sweep(purges->store, &purge->sweep, &purges->settings->rules,
                        purge->is_of_everything ? NULL : &purge->prefix, purge->namespace_id,
                        clock_wall()) &&
            can_purge(purges->store))
            end_sweep(purge);
    }
    return !list_empty(&purges->sweeping);
}
