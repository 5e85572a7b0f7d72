#include "control/replacement/keeper.h"

#include "cache/arena/snapshot.h"
#include "cache/store/reader.h"
#include "cache/store/space.h"
#include "cache/store/wakeup.h"
#include "control/replacement/eviction.h"

#define SURVEY_STEPS_PER_TICK 262144
#define EVICTIONS_PER_TICK 8192
#define EVENTS_AT_ONCE 32

/* The control plane is what publishes the settings, so it can read them in place. */
static void follow_settings(struct keeper *keeper) {
    const struct settings *settings = snapshot_current(&keeper->view.arena);
    keeper->slices_ahead = min_of(settings->cache.read_ahead / SLICE_BYTES, SLICES_AHEAD_MAX) + 1;
    if (keeper->settings_followed != settings->version &&
        partitions_configure(&keeper->ledger.partitions, settings))
        keeper->settings_followed = settings->version;
}

void keeper_repartition(struct keeper *keeper) {
    keeper->settings_followed = UINT64_MAX;
    follow_settings(keeper);
}

void keeper_init(struct keeper *keeper, const struct arena *arena) {
    arena_reset_lane(arena, arena_control_lane(arena));
    view_init(&keeper->view, arena, arena->worker_count);
    ledger_init(&keeper->ledger, arena);
    keeper->survey.running = keeper->survey.has_ended = false;
    keeper_repartition(keeper);
}

void keeper_destroy(struct keeper *keeper) {
    ledger_destroy(&keeper->ledger);
}

static struct entry *hinted_entry(const struct ledger *ledger, uint64_t event) {
    return &ledger->entries[min_of(event >> EVENT_ENTRY_SHIFT, excess(ledger->extent, 1))];
}

static void apply_event(struct ledger *ledger, uint64_t event) {
    struct record *record = record_at(&ledger->arena, event & REF_MASK);
    struct entry *entry = hinted_entry(ledger, event);
    if (unlikely(event_kind(event) == EVENT_DISCARDED)) {
        ledger_note_discard(ledger, record);
        return;
    }
    /* Lanes are read one after another, so a removal may have been read before this finish. */
    if (entry->record != record)
        entry = event_kind(event) == EVENT_FINISHED ? ledger_adopt(ledger, record, true)
                                                    : ledger_find(ledger, record);
    if (entry == NULL)
        return;
    if (event_kind(event) == EVENT_USED)
        ledger_note_use(ledger, entry);
    else if (!index_contains(&ledger->arena, record))
        ledger_forget(ledger, entry, false);
}

/* An entry and its neighbours are seldom in the CPU's cache. */
static void apply_events(struct ledger *ledger, const struct lane *lane, uint32_t from,
                         uint32_t count) {
    for (uint32_t i = 0; i < count; i++)
        prefetch(hinted_entry(ledger, *RING_AT(lane->events, from + i)));
    for (uint32_t i = 0; i < count; i++)
        link_prefetch_neighbours(
            &hinted_entry(ledger, *RING_AT(lane->events, from + i))->item.link);
    for (uint32_t i = 0; i < count; i++)
        apply_event(ledger, *RING_AT(lane->events, from + i));
}

/* Returns whether a ring was filling fast. A few uses can wait, and all else takes pages too. */
static bool read_events(struct ledger *ledger) {
    bool any = false;
    for (uint32_t i = 0; i < arena_lane_count(&ledger->arena); i++) {
        struct lane *lane = arena_lane(&ledger->arena, i);
        uint32_t count = ring_count(&lane->reported);
        for (uint32_t n = 0; n < count; n += EVENTS_AT_ONCE)
            apply_events(ledger, lane, lane->reported.consumed + n,
                         (uint32_t)min_of(count - n, EVENTS_AT_ONCE));
        if (count > 0)
            ring_consume(&lane->reported, count);
        any |= count > LANE_EVENTS / 4;
    }
    return any;
}

static void survey_slot(struct keeper *keeper, uint64_t slot) {
    struct ledger *ledger = &keeper->ledger;
    struct record *record = index_record_in(&ledger->arena, slot);
    if (record == NULL)
        return;
    if (record_disowned(&ledger->arena, record)) {
        index_remove(&ledger->arena, record);
    } else if (load_acquire(&record->state) != RECORD_FILLING) {
        record->doomed = false; /* our predecessor may have died in mid-eviction */
        ledger_adopt(ledger, record, false);
    } else if (!keeper->survey.has_ended && is_filled_by_control_plane(&ledger->arena, record)) {
        index_remove(&ledger->arena, record);
        store_release(&record->state, RECORD_ABANDONED); /* so that its readers go elsewhere */
        if (record->kind == RECORD_OBJECT)
            wakeup_post(ledger->arena.board, body_channel(&ledger->arena, as_object(record)));
    }
}

static void survey_some(struct keeper *keeper) {
    struct ledger *ledger = &keeper->ledger;
    for (unsigned steps = 0; steps < SURVEY_STEPS_PER_TICK; steps++) {
        if (keeper->survey.slot < index_extent(&ledger->arena)) {
            survey_slot(keeper, keeper->survey.slot++);
        } else if (keeper->survey.entry < ledger->extent) {
            struct entry *entry = &ledger->entries[keeper->survey.entry++];
            if (entry->record != NULL && !index_contains(&ledger->arena, entry->record))
                ledger_forget(ledger, entry, false);
        } else {
            keeper->survey.running = false;
            keeper->survey.has_ended = true;
            pages_distrust(&ledger->pages);
            return;
        }
    }
}

static void start_survey_if_wanted(struct keeper *keeper) {
    uint32_t *wanted = &keeper->view.arena.board->survey_wanted;
    if (!load_acquire(wanted))
        return;
    __atomic_store_n(wanted, false, __ATOMIC_SEQ_CST);
    keeper->survey.running = true;
    keeper->survey.slot = keeper->survey.entry = 0;
    keeper->view.lane->stats.store_surveys++;
}

static bool move_entry(struct keeper *keeper, struct entry *entry) {
    if (ring_count(&keeper->view.lane->lent) < 2)
        pages_lend(&keeper->ledger.pages);
    struct record *moved = record_move(&keeper->view, entry->record);
    if (moved == NULL)
        return false;
    ledger_note_move(&keeper->ledger, entry, moved);
    view_unpin_record(&keeper->view, moved);
    keeper->view.lane->stats.store_moves++;
    return true;
}

/* Returns how many records it moved. */
static unsigned empty_page(struct keeper *keeper, struct page *page) {
    for (unsigned moved = 0;; moved++) {
        struct entry *entry = page->guest != NULL
                                  ? page->guest
                                  : LIST_HEAD_ITEM(&page->residents, struct entry, in_page);
        if (entry == NULL || !move_entry(keeper, entry))
            return moved;
    }
}

static bool index_crowded(const struct ledger *ledger) {
    return ledger->objects + ledger->slices > ledger->arena.slot_count / 2;
}

static void evict_from(struct keeper *keeper, struct partition *partition) {
    keeper->view.lane->stats.store_evictions +=
        evict_victim(&keeper->ledger, partition, keeper->slices_ahead);
}

static void enforce_quotas(struct keeper *keeper) {
    PARTITION_EACH(partition, &keeper->ledger.partitions) {
        const struct ranking *ranking = &partition->ranking;
        for (unsigned work = 0;
             work < EVICTIONS_PER_TICK && partition->settings.tag != 0 &&
             ranking->weight > partition->settings.quota && ranking_has_candidates(ranking);
             work++)
            evict_from(keeper, partition);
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

static void make_space(struct keeper *keeper) {
    struct ledger *ledger = &keeper->ledger;
    bool orphans_may_go = true;
    for (unsigned work = 0; work < EVICTIONS_PER_TICK; work++) {
        unsigned orphans = orphans_may_go ? evict_orphans(ledger) : 0;
        work += orphans;
        if (orphans > 0)
            continue;
        bool crowded = index_crowded(ledger);
        if (!crowded && !pages_short(&ledger->pages))
            return;
        struct page *sparse = crowded ? NULL : pages_worth_emptying(&ledger->pages);
        unsigned moved = sparse != NULL ? empty_page(keeper, sparse) : 0;
        work += moved;
        if (moved > 0)
            continue;
        /* Moving needs pages too, and some are on their way: do not evict for want of them. */
        if (sparse != NULL && ledger->pages.counts[PAGE_COOLING] > 0)
            return;
        struct partition *giver = next_to_give(&ledger->partitions, crowded);
        if (giver == NULL) {
            keeper->view.lane->stats.store_evictions += evict_dawdlers(ledger);
            return;
        }
        const struct link *first_orphan = ledger->orphans.ends.next;
        evict_from(keeper, giver);
        orphans_may_go = ledger->orphans.ends.next != first_orphan;
    }
}

static void publish_gauges(struct keeper *keeper) {
    const struct ledger *ledger = &keeper->ledger;
    struct stats *stats = &keeper->view.lane->stats;
    stats->store_objects = ledger->objects;
    stats->store_slices = ledger->slices;
    stats->store_bytes = ledger->pages.live;
    stats->store_free_bytes =
        (ledger->pages.counts[PAGE_FREE] + ledger->pages.counts[PAGE_LENT]) * PAGE_BYTES;
}

bool keeper_tick(struct keeper *keeper, tick_t now) {
    struct ledger *ledger = &keeper->ledger;

    ledger->now = now;
    follow_settings(keeper);
    pages_find_cooled(&ledger->pages);
    bool busy = read_events(ledger);
    start_survey_if_wanted(keeper);
    if (keeper->survey.running) {
        survey_some(keeper);
    } else {
        pages_free_cooled(&ledger->pages);
        busy |= partitions_catch_up(&ledger->partitions, now);
        review_waiting(ledger, keeper->slices_ahead);
        enforce_quotas(keeper);
        make_space(keeper);
    }
    busy |= pages_lend(&ledger->pages);
    if (ledger->pages.counts[PAGE_COOLING] > 0)
        arena_advance_epoch(&keeper->view.arena);
    publish_gauges(keeper);
    return busy || keeper->survey.running;
}
