#include "control/disk/purger.h"

#include "control/disk/format.h"
#include "control/disk/placement.h"
#include "control/disk/registry.h"
#include "control/disk/scan.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#define PREFIX_DEPTH 32

static struct disk_orders *orders_in(const struct tier *tier, uint32_t area) {
    return &tier_arena(tier)->disks->orders[area];
}

static bool in_namespace(const struct row *row, uint64_t namespace_id) {
    return row->kind == ROW_OBJECT &&
           (namespace_id == ANY_NAMESPACE || row->namespace_id == namespace_tag(namespace_id));
}

/* A promotion may have brought the object back since the worker purged it from memory. */
static void remove_from_memory(struct store_handle *store, const struct disk_purge *order,
                               bool was_listed) {
    struct index_probe probe = index_probe(&store->arena, &order->key);
    const struct record *record;
    while ((record = index_next(&store->arena, &probe, &order->key, RECORD_OBJECT)) != NULL)
        if ((order->namespace_id == ANY_NAMESPACE ||
             as_object(record)->namespace_id == order->namespace_id) &&
            (was_listed || as_object(record)->freshness.flags & FROM_DISK) &&
            !store_remove(store, as_object(record)))
            probe.next--; /* a worker just replaced it, so look at the slot again */
}

static void purge(struct tier *tier, const struct disk_purge *order) {
    struct row_ref refs[ROW_REFS_MAX];
    bool any = false;
    for (size_t count = tier_find(tier, &order->key, refs); count-- > 0;)
        if (in_namespace(&refs[count].row, order->namespace_id)) {
            row_ref_drop(&refs[count]);
            any = true;
        }
    remove_from_memory(&tier->reclaimer->store, order, any);
}

/* Whether no crash can bring back a row that was dropped before `ticket`. A failed or missing disk
 * cannot take a checkpoint, so this marks it as lapsed in the registry instead. */
static bool has_settled(struct tier *tier, uint64_t ticket) {
    struct registry *registry = &tier->registry;
    VOLUME_EACH(volume, tier)
        if (is_about_to_serve(volume) ||
            (volume->state == VOLUME_SERVING && volume->checkpoint.settled < ticket))
            return false;
    VOLUME_EACH(volume, tier)
        if (volume->state == VOLUME_FAILED && volume->checkpoint.settled < ticket &&
            has_unsaved_drops(volume))
            registry_set(registry, volume->label.id, true);
    for (uint32_t i = 0; i < registry->disks.count; i++)
        if (tier_is_missing(tier, &registry->disks.each[i]))
            registry_set(registry, registry->disks.each[i].id, true);
    return registry_is_saved(registry);
}

static void serve_thread(struct tier *tier, uint32_t area) {
    struct disk_orders *orders = orders_in(tier, area);
    struct thread_progress *progress = &tier->purger.areas[area];
    for (uint32_t end = load_acquire(&orders->purged.produced); progress->done != end;)
        purge(tier, RING_AT(orders->purges, progress->done++));
    if (progress->ticket == 0 && progress->done != orders->purged.consumed) {
        progress->covered = progress->done;
        progress->ticket = ++tier->last_ticket;
    }
    if (progress->ticket != 0 && has_settled(tier, progress->ticket)) {
        ring_consume(&orders->purged, progress->covered - orders->purged.consumed);
        progress->ticket = 0;
    }
}

static bool prefix_of(const struct disk_prefix_purge *order, struct url *prefix) {
    return url_parse_either((struct text){order->url, order->len}, prefix) == URL_OK &&
           url_is_prefix(prefix);
}

static bool covers(const struct tier *tier, const struct disk_prefix_purge *order,
                   const struct object_spec *spec) {
    struct url prefix;
    return (order->namespace_id == ANY_NAMESPACE || order->namespace_id == spec->namespace_id) &&
           prefix_of(order, &prefix) && prefix_covers(&tier->settings->rules, &prefix, spec->url);
}

/* Whether an unacknowledged prefix purge covers the object. */
static bool is_being_purged(const struct tier *tier, const struct object_spec *spec) {
    for (uint32_t area = 0; area < arena_thread_count(tier_arena(tier)); area++) {
        const struct disk_orders *orders = orders_in(tier, area);
        uint32_t end = load_acquire(&orders->prefixes_purged.produced);
        for (uint32_t at = orders->prefixes_purged.consumed; at != end; at++)
            if (covers(tier, RING_AT(orders->prefixes, at), spec))
                return true;
    }
    return false;
}

bool purger_allows_restore(struct tier *tier, const struct row_ref *ref, struct object_spec *spec) {
    if (!row_ref_is_live(ref))
        return false;
    if (store_judge(&tier->reclaimer->store, spec) == PURGED_HARD) {
        row_ref_drop(ref);
        return false;
    }
    spec->purge_stamp = store_purge_stamp(&tier->reclaimer->store, &spec->key);
    return !is_being_purged(tier, spec) && !load_acquire(&tier_shared(tier)->purges_lost);
}

static bool is_of_its_hosts(struct scan *scan, const struct row *row) {
    const typeof(scan->tier->purger.prefix) *prefix = &scan->tier->purger.prefix;
    for (size_t i = 0; i < prefix->host_count; i++)
        if (i == COUNT_OF(prefix->hosts) || row->host == prefix->hosts[i])
            return in_namespace(row, prefix->order->namespace_id);
    return false;
}

/* Also drops a record that cannot be read, since the prefix may cover it. */
static void drop_if_covered(struct scan *scan, const struct retrieval *retrieval,
                            enum retrieved outcome) {
    struct disk_prefix_purge *order = scan->tier->purger.prefix.order;
    struct saved_object saved;
    bool is_known = outcome == RETRIEVED &&
                    saved_object_parse(retrieval->bytes, &retrieval->ref.row.key, &saved);
    if (is_known && !covers(scan->tier, order, &saved.spec))
        return;
    order->removed += is_known && row_ref_is_live(&retrieval->ref);
    row_ref_drop(&retrieval->ref);
}

static unsigned tag_under(const struct url *prefix, const struct ruling *ruling) {
    char room[HOST_MAX + 32];
    struct builder start = BUILDER_ON(room);
    put_stored_url(&start, &(struct url){prefix->authority, TEXT("/"), prefix->scheme}, ruling);
    return host_tag(built(&start));
}

static void begin_prefix(struct tier *tier) {
    typeof(tier->purger.prefix) *prefix = &tier->purger.prefix;
    const struct rules *rules = &tier->settings->rules;
    prefix->area = (prefix->area + 1) % arena_thread_count(tier_arena(tier));
    struct disk_orders *orders = orders_in(tier, prefix->area);
    prefix->order = RING_OLDEST(&orders->prefixes_purged, orders->prefixes);
    if (prefix->order == NULL)
        return;
    prefix->stage = PREFIX_SETTLING;
    prefix->host_count = 0;
    if (!prefix_of(prefix->order, &prefix->url))
        return; /* the prefix is too long to match any URL */
    prefix->stage = PREFIX_SWEEPING;
    prefix->sweep = (struct sweep){0};
    prefix->hosts[0] = tag_under(&prefix->url, &(struct ruling){0});
    prefix->host_count = 1;
    HOST_MATCH_EACH(match, &rules->by_host, prefix->url.authority.host) {
        const struct ruling *ruling = &rule_at(rules, match.value)->ruling;
        if (ruling->group[0] != '\0' && prefix->host_count++ < COUNT_OF(prefix->hosts))
            prefix->hosts[prefix->host_count - 1] = tag_under(&prefix->url, ruling);
    }
}

/* Sweeps memory, scans the disks, then waits for a checkpoint. The sweep removes what was promoted
 * before the order blocked promotions under the prefix. */
static void serve_prefix(struct tier *tier) {
    typeof(tier->purger.prefix) *prefix = &tier->purger.prefix;
    for (uint32_t left = arena_thread_count(tier_arena(tier));
         left > 0 && prefix->stage == PREFIX_NONE; left--)
        begin_prefix(tier);
    if (prefix->stage == PREFIX_SWEEPING &&
        store_sweep(&tier->reclaimer->store, &prefix->sweep, &tier->settings->rules, &prefix->url,
                    prefix->order->namespace_id, 0)) {
        prefix->stage = PREFIX_SCANNING;
        prefix->scan.depth = PREFIX_DEPTH;
        prefix->scan.wants = is_of_its_hosts;
        prefix->scan.take = drop_if_covered;
        scan_begin(&prefix->scan, tier, ~(disk_set)0);
    } else if (prefix->stage == PREFIX_SCANNING && scan_tick(&prefix->scan)) {
        prefix->stage = PREFIX_SETTLING;
        prefix->ticket = ++tier->last_ticket;
    } else if (prefix->stage == PREFIX_SETTLING && has_settled(tier, prefix->ticket)) {
        ring_consume(&orders_in(tier, prefix->area)->prefixes_purged, 1);
        prefix->stage = PREFIX_NONE;
    }
}

static void begin_again(struct tier *tier) {
    struct purger *purger = &tier->purger;
    purger->loads = tier->loads;
    for (uint32_t area = 0; area < arena_thread_count(tier_arena(tier)); area++)
        purger->areas[area] =
            (struct thread_progress){.done = orders_in(tier, area)->purged.consumed};
    if (purger->prefix.stage != PREFIX_NONE && purger->prefix.host_count > 0)
        purger->prefix.stage = PREFIX_SWEEPING;
}

void purger_tick(struct tier *tier) {
    if (tier->purger.loads != tier->loads)
        begin_again(tier);
    for (uint32_t area = 0; area < arena_thread_count(tier_arena(tier)); area++)
        serve_thread(tier, area);
    serve_prefix(tier);
}

bool purger_is_idle(const struct tier *tier) {
    for (uint32_t area = 0; area < arena_thread_count(tier_arena(tier)); area++)
        if (ring_count(&orders_in(tier, area)->purged) +
                ring_count(&orders_in(tier, area)->prefixes_purged) >
            0)
            return false;
    return true;
}
