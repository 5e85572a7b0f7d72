#include "control/purges/site_purger.h"

/* About 0.2 ms: empty slots are read in a row, but each record is a cache miss. */
#define SWEEP_WORK 131072
#define SWEEP_WORK_FOR_RECORD 256

void site_purger_init(struct site_purger *purger, struct store_handle *store,
                      struct journal *journal) {
    *purger = (struct site_purger){.store = store, .journal = journal};
    for (uint32_t area = 0; area < arena_thread_count(&store->arena); area++)
        purger->areas[area].done = arena_thread_area(&store->arena, area)->tombstones.ring.consumed;
    store_release(&store->arena.tombstones->is_loading, false);
}

static bool serve_thread(struct site_purger *purger, uint32_t area, wall_t now) {
    const struct arena *arena = &purger->store->arena;
    struct tombstone_orders *orders = &arena_thread_area(arena, area)->tombstones;
    struct order_progress *progress = &purger->areas[area];
    for (uint32_t end = load_acquire(&orders->ring.produced); progress->done != end;) {
        const struct tombstone *tombstone = RING_AT(orders->each, progress->done++);
        uint64_t serial = tombstones_next_serial(arena, now);
        tombstones_add(arena, tombstone, serial);
        purger->store->area->stats.purges_of_sites++;
        purger->journalled =
            purger->journal != NULL ? journal_add(purger->journal, tombstone, serial) : 1;
    }
    if (progress->awaited == 0 && progress->done != orders->ring.consumed) {
        progress->covered = progress->done;
        progress->awaited = purger->journalled;
    }
    uint64_t synced = purger->journal != NULL ? journal_synced(purger->journal) : UINT64_MAX;
    if (progress->awaited != 0 && synced >= progress->awaited) {
        ring_consume(&orders->ring, progress->covered - orders->ring.consumed);
        progress->awaited = 0;
    }
    return progress->done != orders->ring.consumed;
}

/* Returns whether the slot is to be looked at again, as its object may just have been replaced. */
static bool sweep_slot(struct store_handle *store, const struct object *object) {
    if (object->record.kind != RECORD_OBJECT || object->namespace_id == 0 ||
        tombstones_apply(&store->arena, object, store->arena.tombstones->swept) != PURGED_HARD)
        return false;
    store->area->stats.cache_purged += store_remove(store, object);
    return true;
}

static bool sweep(struct site_purger *purger) {
    const struct arena *arena = &purger->store->arena;
    if (purger->sweep_serial == 0 && arena->tombstones->swept == tombstones_latest(arena))
        return false;
    if (purger->sweep_serial == 0)
        purger->sweep_serial = tombstones_latest(arena);
    for (uint64_t work = 0; work < SWEEP_WORK && purger->sweep_slot < index_extent(arena); work++) {
        const struct object *object = as_object(index_record_in(arena, purger->sweep_slot));
        work += object != NULL ? SWEEP_WORK_FOR_RECORD : 0;
        purger->sweep_slot += object == NULL || !sweep_slot(purger->store, object);
    }
    if (purger->sweep_slot == index_extent(arena)) {
        store_release(&arena->tombstones->swept, purger->sweep_serial);
        purger->sweep_slot = purger->sweep_serial = 0;
    }
    return true;
}

bool site_purger_tick(struct site_purger *purger, wall_t now) {
    bool is_busy = false;
    for (uint32_t area = 0; area < arena_thread_count(&purger->store->arena); area++)
        is_busy |= serve_thread(purger, area, now);
    return sweep(purger) || is_busy;
}
