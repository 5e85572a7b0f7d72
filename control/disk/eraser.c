#include "control/disk/eraser.h"

#include "control/disk/format.h"
#include "control/disk/placement.h"
#include "control/disk/registry.h"
#include "control/disk/scan.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#define PREFIX_DEPTH 32

static struct disk_orders *orders_in(const struct tier *tier, uint32_t lane) {
    return &tier_arena(tier)->disks->orders[lane];
}

static bool in_realm(const struct row *row, uint64_t realm) {
    return row->kind == ROW_OBJECT && (realm == ANY_REALM || row->realm == realm_tag(realm));
}

/* A recall may have brought the object back since the worker purged it from memory. */
static void remove_from_memory(struct view *view, const struct erasure *erasure, bool was_listed) {
    struct index_probe probe = index_probe(&view->arena, &erasure->key);
    const struct record *record;
    while ((record = index_next(&view->arena, &probe, &erasure->key, RECORD_OBJECT)) != NULL)
        if ((erasure->realm == ANY_REALM || as_object(record)->realm == erasure->realm) &&
            (was_listed || as_object(record)->freshness.flags & FROM_DISK) &&
            !store_remove(view, as_object(record)))
            probe.next--; /* a worker just replaced it, so look at the slot again */
}

static void erase(struct tier *tier, const struct erasure *erasure) {
    struct row_ref refs[ROW_REFS_MAX];
    bool any = false;
    for (size_t count = tier_find(tier, &erasure->key, refs); count-- > 0;)
        if (in_realm(&refs[count].row, erasure->realm)) {
            row_ref_drop(&refs[count]);
            any = true;
        }
    remove_from_memory(&tier->keeper->view, erasure, any);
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
    for (uint32_t i = 0; i < registry->count; i++)
        if (tier_is_missing(tier, &registry->each[i]))
            registry_set(registry, registry->each[i].id, true);
    return registry_save(registry, tier->now);
}

static void serve_lane(struct tier *tier, uint32_t lane) {
    struct disk_orders *orders = orders_in(tier, lane);
    struct lane_progress *progress = &tier->eraser.lanes[lane];
    for (uint32_t end = load_acquire(&orders->erased.produced); progress->done != end;)
        erase(tier, RING_AT(orders->erasures, progress->done++));
    if (progress->ticket == 0 && progress->done != orders->erased.consumed) {
        progress->covered = progress->done;
        progress->ticket = ++tier->last_ticket;
    }
    if (progress->ticket != 0 && has_settled(tier, progress->ticket)) {
        ring_consume(&orders->erased, progress->covered - orders->erased.consumed);
        progress->ticket = 0;
    }
}

static bool prefix_of(const struct prefix_erasure *order, struct url *prefix) {
    return url_parse((struct text){order->url, order->len}, prefix) == URL_OK &&
           url_is_prefix(prefix);
}

static bool covers(const struct tier *tier, const struct prefix_erasure *order,
                   const struct object_spec *spec) {
    struct url prefix;
    return (order->realm == ANY_REALM || order->realm == spec->realm) &&
           prefix_of(order, &prefix) && prefix_covers(&tier->settings->rules, &prefix, spec->url);
}

/* Whether an unacknowledged prefix erasure covers the object. */
static bool is_being_erased(const struct tier *tier, const struct object_spec *spec) {
    for (uint32_t lane = 0; lane < arena_lane_count(tier_arena(tier)); lane++) {
        const struct disk_orders *orders = orders_in(tier, lane);
        uint32_t end = load_acquire(&orders->prefixes_erased.produced);
        for (uint32_t at = orders->prefixes_erased.consumed; at != end; at++)
            if (covers(tier, RING_AT(orders->prefixes, at), spec))
                return true;
    }
    return false;
}

bool eraser_allows_restore(struct tier *tier, const struct row_ref *ref, struct object_spec *spec) {
    if (!row_ref_is_live(ref))
        return false;
    spec->purge_stamp = store_purge_stamp(&tier->keeper->view, &spec->key);
    return !is_being_erased(tier, spec) && !load_acquire(&tier_board(tier)->erasures_lost);
}

static bool is_of_its_hosts(struct scan *scan, const struct row *row) {
    const typeof(scan->tier->eraser.prefix) *prefix = &scan->tier->eraser.prefix;
    for (size_t i = 0; i < prefix->host_count; i++)
        if (i == COUNT_OF(prefix->hosts) || row->host == prefix->hosts[i])
            return in_realm(row, prefix->order->realm);
    return false;
}

/* Also drops a record that cannot be read, since the prefix may cover it. */
static void drop_if_covered(struct scan *scan, const struct retrieval *retrieval,
                            enum retrieved outcome) {
    struct prefix_erasure *order = scan->tier->eraser.prefix.order;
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
    typeof(tier->eraser.prefix) *prefix = &tier->eraser.prefix;
    const struct site_rules *rules = &tier->settings->rules;
    prefix->lane = (prefix->lane + 1) % arena_lane_count(tier_arena(tier));
    struct disk_orders *orders = orders_in(tier, prefix->lane);
    prefix->order = RING_OLDEST(&orders->prefixes_erased, orders->prefixes);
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

/* Sweeps memory, scans the disks, then waits for a checkpoint. The sweep removes what was recalled
 * before the order blocked recalls under the prefix. */
static void serve_prefix(struct tier *tier) {
    typeof(tier->eraser.prefix) *prefix = &tier->eraser.prefix;
    for (uint32_t left = arena_lane_count(tier_arena(tier));
         left > 0 && prefix->stage == PREFIX_NONE; left--)
        begin_prefix(tier);
    if (prefix->stage == PREFIX_SWEEPING &&
        store_sweep(&tier->keeper->view, &prefix->sweep, &tier->settings->rules, &prefix->url,
                    prefix->order->realm, 0)) {
        prefix->stage = PREFIX_SCANNING;
        prefix->scan.depth = PREFIX_DEPTH;
        prefix->scan.wants = is_of_its_hosts;
        prefix->scan.take = drop_if_covered;
        scan_begin(&prefix->scan, tier, ~(disk_set)0);
    } else if (prefix->stage == PREFIX_SCANNING && scan_tick(&prefix->scan)) {
        prefix->stage = PREFIX_SETTLING;
        prefix->ticket = ++tier->last_ticket;
    } else if (prefix->stage == PREFIX_SETTLING && has_settled(tier, prefix->ticket)) {
        ring_consume(&orders_in(tier, prefix->lane)->prefixes_erased, 1);
        prefix->stage = PREFIX_NONE;
    }
}

static void begin_again(struct tier *tier) {
    struct eraser *eraser = &tier->eraser;
    eraser->loads = tier->loads;
    for (uint32_t lane = 0; lane < arena_lane_count(tier_arena(tier)); lane++)
        eraser->lanes[lane] =
            (struct lane_progress){.done = orders_in(tier, lane)->erased.consumed};
    if (eraser->prefix.stage != PREFIX_NONE && eraser->prefix.host_count > 0)
        eraser->prefix.stage = PREFIX_SWEEPING;
}

void eraser_tick(struct tier *tier) {
    if (tier->eraser.loads != tier->loads)
        begin_again(tier);
    for (uint32_t lane = 0; lane < arena_lane_count(tier_arena(tier)); lane++)
        serve_lane(tier, lane);
    serve_prefix(tier);
}

bool eraser_is_idle(const struct tier *tier) {
    for (uint32_t lane = 0; lane < arena_lane_count(tier_arena(tier)); lane++)
        if (ring_count(&orders_in(tier, lane)->erased) +
                ring_count(&orders_in(tier, lane)->prefixes_erased) >
            0)
            return false;
    return true;
}
