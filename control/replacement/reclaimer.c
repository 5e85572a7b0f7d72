#include "control/replacement/reclaimer.h"

#include "cache/arena/snapshot.h"
#include "cache/store/reader.h"
#include "cache/store/space.h"
#include "cache/store/wakeup.h"
#include "control/replacement/eviction.h"

#define RESCAN_STEPS_PER_TICK 262144
#define EVICTIONS_PER_TICK 8192
#define EVENTS_AT_ONCE 32

/* The control plane is what publishes the settings, so it can read them in place. */
static void follow_settings(struct reclaimer *reclaimer) {
    const struct settings *settings = snapshot_current(&reclaimer->store.arena);
    reclaimer->slices_ahead =
        min_of(settings->cache.read_ahead / SLICE_BYTES, SLICES_AHEAD_MAX) + 1;
    heat_configure(&reclaimer->inventory.heat, settings->cache.memory,
                   settings->pool.members.count);
    if (reclaimer->settings_followed != settings->version &&
        partitions_configure(&reclaimer->inventory.partitions, settings))
        reclaimer->settings_followed = settings->version;
}

void reclaimer_repartition(struct reclaimer *reclaimer) {
    reclaimer->settings_followed = UINT64_MAX;
    follow_settings(reclaimer);
}

void reclaimer_init(struct reclaimer *reclaimer, const struct arena *arena) {
    arena_reset_thread_area(arena, arena_control_area(arena));
    store_attach(&reclaimer->store, arena, arena->worker_count);
    inventory_init(&reclaimer->inventory, arena);
    reclaimer->rescan.running = reclaimer->rescan.has_ended = false;
    reclaimer_repartition(reclaimer);
}

void reclaimer_destroy(struct reclaimer *reclaimer) {
    inventory_destroy(&reclaimer->inventory);
}

static struct entry *hinted_entry(const struct inventory *inventory, uint64_t event) {
    return &inventory->entries[min_of(event >> EVENT_ENTRY_SHIFT, excess(inventory->extent, 1))];
}

static void apply_event(struct inventory *inventory, uint64_t event) {
    struct record *record = record_at(&inventory->arena, event & REF_MASK);
    struct entry *entry = hinted_entry(inventory, event);
    if (unlikely(event_kind(event) == EVENT_DISCARDED)) {
        inventory_note_discard(inventory, record);
        return;
    }
    /* Thread areas are read one after another, so a removal may have been read before this finish.
     */
    if (entry->record != record)
        entry = event_kind(event) == EVENT_FINISHED ? inventory_adopt(inventory, record, true)
                                                    : inventory_find_or_inherit(inventory, record);
    if (entry == NULL)
        return;
    if (event_kind(event) == EVENT_USED)
        inventory_note_use(inventory, entry);
    else if (!index_contains(&inventory->arena, record))
        inventory_forget(inventory, entry, false);
}

/* An entry, its saved rank and its neighbours are seldom in the CPU's cache. */
static void apply_events(struct inventory *inventory, const struct thread_area *area, uint32_t from,
                         uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        const struct entry *entry = hinted_entry(inventory, *RING_AT(area->events, from + i));
        prefetch(entry);
        prefetch(&inventory->arena.ranks->each[entry - inventory->entries]);
    }
    for (uint32_t i = 0; i < count; i++)
        link_prefetch_neighbours(
            &hinted_entry(inventory, *RING_AT(area->events, from + i))->item.link);
    for (uint32_t i = 0; i < count; i++)
        apply_event(inventory, *RING_AT(area->events, from + i));
}

/* Returns whether a ring was filling fast. A few uses can wait, and all else takes pages too. */
static bool read_events(struct inventory *inventory) {
    bool any = false;
    for (uint32_t i = 0; i < arena_thread_count(&inventory->arena); i++) {
        struct thread_area *area = arena_thread_area(&inventory->arena, i);
        uint32_t count = ring_count(&area->reported);
        for (uint32_t n = 0; n < count; n += EVENTS_AT_ONCE)
            apply_events(inventory, area, area->reported.consumed + n,
                         (uint32_t)min_of(count - n, EVENTS_AT_ONCE));
        if (count > 0)
            ring_consume(&area->reported, count);
        any |= count > THREAD_EVENTS / 4;
    }
    return any;
}

static void rescan_slot(struct reclaimer *reclaimer, uint64_t slot) {
    struct inventory *inventory = &reclaimer->inventory;
    struct record *record = index_record_in(&inventory->arena, slot);
    if (record == NULL)
        return;
    if (record_disowned(&inventory->arena, record)) {
        index_remove(&inventory->arena, record);
    } else if (load_acquire(&record->state) != RECORD_FILLING) {
        record->doomed = false; /* our predecessor may have died in mid-eviction */
        inventory_adopt(inventory, record, false);
    } else if (!reclaimer->rescan.has_ended &&
               is_filled_by_control_plane(&inventory->arena, record)) {
        index_remove(&inventory->arena, record);
        store_release(&record->state, RECORD_ABANDONED); /* so that its readers go elsewhere */
        if (record->kind == RECORD_OBJECT)
            wakeup_post(inventory->arena.shared,
                        body_channel(&inventory->arena, as_object(record)));
    }
}

static void rescan_entry(struct inventory *inventory, struct entry *entry) {
    if (entry->record == NULL && !is_linked(&entry->item.link))
        inventory_release(inventory, entry);
    else if (entry->record != NULL && !index_contains(&inventory->arena, entry->record))
        inventory_forget(inventory, entry, false);
}

static void end_rescan_once_resumed(struct reclaimer *reclaimer) {
    struct inventory *inventory = &reclaimer->inventory;
    if (partitions_resume_some(&inventory->partitions, inventory->now))
        return;
    reclaimer->rescan.running = false;
    reclaimer->rescan.has_ended = true;
    pages_distrust(&inventory->pages);
}

static void rescan_some(struct reclaimer *reclaimer) {
    struct inventory *inventory = &reclaimer->inventory;
    for (unsigned steps = 0; steps < RESCAN_STEPS_PER_TICK; steps++) {
        if (reclaimer->rescan.slot < index_extent(&inventory->arena)) {
            rescan_slot(reclaimer, reclaimer->rescan.slot++);
        } else if (reclaimer->rescan.entry < inventory->extent) {
            rescan_entry(inventory, &inventory->entries[reclaimer->rescan.entry++]);
        } else {
            end_rescan_once_resumed(reclaimer);
            return;
        }
    }
}

static void start_rescan_if_wanted(struct reclaimer *reclaimer) {
    uint32_t *wanted = &reclaimer->store.arena.shared->rescan_wanted;
    if (!load_acquire(wanted))
        return;
    __atomic_store_n(wanted, false, __ATOMIC_SEQ_CST);
    reclaimer->rescan.running = true;
    reclaimer->rescan.slot = reclaimer->rescan.entry = 0;
    reclaimer->store.area->stats.store_surveys++;
}

static bool move_entry(struct reclaimer *reclaimer, struct entry *entry) {
    if (ring_count(&reclaimer->store.area->lent) < 2)
        pages_lend(&reclaimer->inventory.pages);
    struct record *moved = record_move(&reclaimer->store, entry->record);
    if (moved == NULL)
        return false;
    inventory_note_move(&reclaimer->inventory, entry, moved);
    store_unpin_record(&reclaimer->store, moved);
    reclaimer->store.area->stats.store_moves++;
    return true;
}

/* Returns how many records it moved. */
static unsigned empty_page(struct reclaimer *reclaimer, struct page *page) {
    for (unsigned moved = 0;; moved++) {
        struct entry *entry = page->guest != NULL
                                  ? page->guest
                                  : LIST_HEAD_ITEM(&page->residents, struct entry, in_page);
        if (entry == NULL || !move_entry(reclaimer, entry))
            return moved;
    }
}

static bool index_crowded(const struct inventory *inventory) {
    return inventory->objects + inventory->slices > inventory->arena.slot_count / 2;
}

static void evict_from(struct reclaimer *reclaimer, struct partition *partition) {
    reclaimer->store.area->stats.store_evictions +=
        evict_victim(&reclaimer->inventory, partition, reclaimer->slices_ahead);
}

static void enforce_quotas(struct reclaimer *reclaimer) {
    PARTITION_EACH(partition, &reclaimer->inventory.partitions) {
        const struct ranking *ranking = &partition->ranking;
        for (unsigned work = 0;
             work < EVICTIONS_PER_TICK && partition->settings.tag != 0 &&
             ranking->weight > partition->settings.quota && ranking_has_candidates(ranking);
             work++)
            evict_from(reclaimer, partition);
    }
}

/* For memory, the default partition while it has anything to give. For the index, the one with the
 * most records for its size. NULL if all that is stored is in use. */
static struct partition *next_to_give(struct partitions *partitions, bool for_index) {
    struct partition *chosen = NULL;
    double most = -1;
    PARTITION_EACH(partition, partitions) {
        const struct ranking *ranking = &partition->ranking;
        if (!ranking_has_candidates(ranking))
            continue;
        if (!for_index && partition->settings.tag == 0)
            return partition;
        double share = (double)(for_index ? ranking->count : ranking->weight) /
                       (double)(ranking->choice.capacity + 1);
        if (share > most) {
            most = share;
            chosen = partition;
        }
    }
    return chosen;
}

static void make_space(struct reclaimer *reclaimer) {
    struct inventory *inventory = &reclaimer->inventory;
    bool orphans_may_go = true;
    for (unsigned work = 0; work < EVICTIONS_PER_TICK; work++) {
        unsigned orphans = orphans_may_go ? evict_orphans(inventory) : 0;
        work += orphans;
        if (orphans > 0)
            continue;
        bool crowded = index_crowded(inventory);
        if (!crowded && !pages_short(&inventory->pages))
            return;
        struct page *sparse = crowded ? NULL : pages_worth_emptying(&inventory->pages);
        unsigned moved = sparse != NULL ? empty_page(reclaimer, sparse) : 0;
        work += moved;
        if (moved > 0)
            continue;
        /* Moving needs pages too, and some are on their way: do not evict for want of them. */
        if (sparse != NULL && inventory->pages.counts[PAGE_COOLING] > 0)
            return;
        struct partition *giver = next_to_give(&inventory->partitions, crowded);
        if (giver == NULL) {
            reclaimer->store.area->stats.store_evictions += evict_idle_slices(inventory);
            return;
        }
        const struct link *first_orphan = inventory->orphans.ends.next;
        evict_from(reclaimer, giver);
        orphans_may_go = inventory->orphans.ends.next != first_orphan;
    }
}

static void publish_gauges(struct reclaimer *reclaimer) {
    struct inventory *inventory = &reclaimer->inventory;
    struct stats *stats = &reclaimer->store.area->stats;
    stats->pool_replicas_kept += inventory->replicas_kept;
    inventory->replicas_kept = 0;
    stats->store_objects = inventory->objects;
    stats->store_slices = inventory->slices;
    stats->store_bytes = inventory->pages.live;
    stats->store_free_bytes =
        (inventory->pages.counts[PAGE_FREE] + inventory->pages.counts[PAGE_LENT]) * PAGE_BYTES;
}

bool reclaimer_tick(struct reclaimer *reclaimer, tick_t now) {
    struct inventory *inventory = &reclaimer->inventory;

    inventory->now = now;
    follow_settings(reclaimer);
    pages_find_cooled(&inventory->pages);
    bool busy = read_events(inventory);
    start_rescan_if_wanted(reclaimer);
    if (reclaimer->rescan.running) {
        rescan_some(reclaimer);
    } else {
        pages_free_cooled(&inventory->pages);
        busy |= partitions_catch_up(&inventory->partitions, now);
        review_waiting(inventory, reclaimer->slices_ahead);
        reclaimer->store.area->stats.pool_replicas_dropped +=
            drop_cold_replicas(inventory, reclaimer->slices_ahead, EVICTIONS_PER_TICK);
        enforce_quotas(reclaimer);
        make_space(reclaimer);
    }
    busy |= pages_lend(&inventory->pages);
    if (inventory->pages.counts[PAGE_COOLING] > 0)
        arena_advance_epoch(&reclaimer->store.arena);
    publish_gauges(reclaimer);
    return busy || reclaimer->rescan.running;
}
