#include "control/replacement/summary.h"

#include "cache/rules/freshness.h"

#define SWEEP_STEPS_MAX 4096
#define CLEARING_STEPS_MAX 32768

/* A mark holds an item's share of the hash functions, and the era in which it was given them. */
#define SHARE_MARK 7
#define ERA_MARK 8
#define ALL_HASHES DIGEST_HASHES

static unsigned mark_of(const struct summary *summary, const uint8_t *marks) {
    return *marks >> 4 * summary->use & 15;
}

static void set_mark(const struct summary *summary, uint8_t *marks, unsigned mark) {
    *marks ^= (uint8_t)((mark_of(summary, marks) ^ mark) << 4 * summary->use);
}

static struct holding holding_of(struct entry *entry) {
    return (struct holding){&entry->record->key, &entry->item.marks,
                            worth_asking_until(as_object(entry->record)), entry->item.uses > 0};
}

static unsigned share_due(const struct summary *summary, struct holding holding) {
    if (holding.fresh_until <= summary->wall + (wall_t)(summary->rules.horizon / MILLISECOND))
        return 0;
    return holding.used ? ALL_HASHES : (unsigned)summary->rules.cold_hashes;
}

static unsigned hashes_in(const struct summary *summary, unsigned share) {
    return share == ALL_HASHES ? summary->shape.hashes : share;
}

static void count(struct watcher *watcher, struct holding holding, bool present) {
    struct summary *summary = CONTAINER_OF(watcher, struct summary, watcher);
    unsigned mark = mark_of(summary, holding.marks);
    unsigned from = (mark & ERA_MARK) == summary->era ? mark & SHARE_MARK : 0;
    unsigned to = present ? share_due(summary, holding) : 0;
    counting_move(&summary->filter, holding.key, hashes_in(summary, from), hashes_in(summary, to));
    summary->entries = summary->entries + (to > 0) - (from > 0);
    summary->deletions += from > 0 && to == 0;
    summary->changes += (from > 0) != (to > 0);
    set_mark(summary, holding.marks, summary->era | to);
}

static void notice(struct watcher *watcher, struct entry *entry, enum entry_event entry_event) {
    if (entry->record->kind == RECORD_OBJECT)
        count(watcher, holding_of(entry), entry_event == ARRIVED);
}

void summary_refill(struct summary *summary, struct filter_shape shape) {
    summary->shape = shape;
    counting_reset(&summary->filter, shape.bits);
    summary->entries = summary->deletions = summary->cursor = summary->disk_only_cursor = 0;
    summary->era ^= ERA_MARK;
    summary->refilling = true;
}

static bool step_on_disks(struct inventory *inventory, uint64_t *cursor, struct holding *holding) {
    return inventory->disk_only != NULL &&
           inventory->disk_only->step(inventory->disk_only, cursor, holding);
}

/* An earlier summary may have left its marks. Nothing is counted until all are gone. */
static void clear_some_marks(struct summary *summary) {
    struct inventory *inventory = summary->inventory;
    uint64_t steps = CLEARING_STEPS_MAX;
    for (; steps > 0 && summary->cursor < inventory->extent; steps--)
        set_mark(summary, &inventory->entries[summary->cursor++].item.marks, 0);
    struct holding holding;
    for (; steps > 0 && step_on_disks(inventory, &summary->disk_only_cursor, &holding); steps--)
        if (holding.key != NULL)
            set_mark(summary, holding.marks, 0);
    if (steps > 0) {
        summary->cursor = summary->disk_only_cursor = 0;
        list_append(&inventory->watchers, &summary->watcher.link);
    }
}

void summary_start(struct summary *summary, struct inventory *inventory, enum summary_use use,
                   struct summary_rules rules, struct filter_shape shape, wall_t wall) {
    *summary = (struct summary){.watcher = {.notice = notice, .notice_disk_only = count},
                                .inventory = inventory,
                                .use = use,
                                .rules = rules,
                                .wall = wall};
    summary_refill(summary, shape);
    clear_some_marks(summary);
}

void summary_stop(struct summary *summary) {
    list_remove(&summary->watcher.link);
    counting_release(&summary->filter);
}

static void sweep(struct summary *summary, uint64_t steps) {
    struct inventory *inventory = summary->inventory;
    for (; steps > 0 && summary->cursor < inventory->extent; steps--) {
        struct entry *entry = &inventory->entries[summary->cursor++];
        if (entry->record != NULL && is_complete_object(entry->record))
            count(&summary->watcher, holding_of(entry), true);
    }
    struct holding holding;
    for (; steps > 0 && step_on_disks(inventory, &summary->disk_only_cursor, &holding); steps--)
        if (holding.key != NULL)
            count(&summary->watcher, holding, true);
    if (steps > 0) {
        summary->cursor = summary->disk_only_cursor = 0;
        summary->refilling = false;
    }
}

void summary_sweep(struct summary *summary, tick_t now, wall_t wall) {
    const struct summary_rules *rules = &summary->rules;
    summary->wall = wall;
    if (!is_linked(&summary->watcher.link)) {
        clear_some_marks(summary);
        return;
    }
    /* Twice a period, as a sweep that has to round down is still done in one. */
    const struct inventory *inventory = summary->inventory;
    uint64_t steps =
        inventory->extent + (inventory->disk_only != NULL ? inventory->disk_only->extent : 0) + 1;
    uint64_t due = 2 * steps * min_of(now - summary->swept_at, rules->period) / rules->period;
    if (due == 0 && !summary->refilling)
        return;
    summary->swept_at = now;
    sweep(summary, summary->refilling ? SWEEP_STEPS_MAX : min_of(due, SWEEP_STEPS_MAX));
}
