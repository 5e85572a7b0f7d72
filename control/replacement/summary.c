#include "control/replacement/summary.h"

#include "cache/rules/freshness.h"

#define SWEEP_STEPS_MAX 4096

/* A mark holds an item's share of the hash functions, and the era in which it was given them. */
#define SHARE_MARK 7
#define ERA_MARK 8
#define ALL_HASHES DIGEST_HASHES

static unsigned mark_of(const struct summary *summary, const struct entry *entry) {
    return entry->item.marks >> 4 * summary->use & 15;
}

static void set_mark(const struct summary *summary, struct entry *entry, unsigned mark) {
    entry->item.marks ^= (uint8_t)((mark_of(summary, entry) ^ mark) << 4 * summary->use);
}

static unsigned share_due(const struct summary *summary, const struct entry *entry) {
    const struct object *object = as_object(entry->record);
    /* A peer would leave an error for the origin to confirm. */
    if (object->record.partition == NEVER_EVICTED || object->status >= 400 ||
        !is_fresh(&object->freshness,
                  summary->wall + (wall_t)(summary->rules.horizon / MILLISECOND)))
        return 0;
    return entry->item.uses > 0 ? ALL_HASHES : (unsigned)summary->rules.cold_hashes;
}

static unsigned hashes_in(const struct summary *summary, unsigned share) {
    return share == ALL_HASHES ? summary->shape.hashes : share;
}

static void notice(struct watcher *watcher, struct entry *entry, bool present) {
    struct summary *summary = CONTAINER_OF(watcher, struct summary, watcher);
    unsigned mark = mark_of(summary, entry);
    unsigned from = (mark & ERA_MARK) == summary->era ? mark & SHARE_MARK : 0;
    unsigned to = present ? share_due(summary, entry) : 0;
    counting_move(&summary->filter, &entry->record->key, hashes_in(summary, from),
                  hashes_in(summary, to));
    summary->entries = summary->entries + (to > 0) - (from > 0);
    summary->deletions += from > 0 && to == 0;
    summary->changes += (from > 0) != (to > 0);
    set_mark(summary, entry, summary->era | to);
}

void summary_refill(struct summary *summary, struct filter_shape shape) {
    summary->shape = shape;
    counting_reset(&summary->filter, shape.bits);
    summary->entries = summary->deletions = summary->cursor = 0;
    summary->era ^= ERA_MARK;
    summary->refilling = true;
}

void summary_start(struct summary *summary, struct ledger *ledger, enum summary_use use,
                   struct summary_rules rules, struct filter_shape shape, wall_t wall) {
    *summary = (struct summary){
        .watcher.notice = notice, .ledger = ledger, .use = use, .rules = rules, .wall = wall};
    for (uint64_t i = 0; i < ledger->extent; i++)
        set_mark(summary, &ledger->entries[i], 0);
    list_append(&ledger->watchers, &summary->watcher.link);
    summary_refill(summary, shape);
}

void summary_stop(struct summary *summary) {
    list_remove(&summary->watcher.link);
    counting_release(&summary->filter);
}

static void sweep(struct summary *summary, uint64_t steps) {
    struct ledger *ledger = summary->ledger;
    for (; steps > 0 && summary->cursor < ledger->extent; steps--) {
        struct entry *entry = &ledger->entries[summary->cursor++];
        if (entry->record != NULL && is_complete_object(entry->record))
            notice(&summary->watcher, entry, true);
    }
    if (summary->cursor == ledger->extent) {
        summary->cursor = 0;
        summary->refilling = false;
    }
}

void summary_sweep(struct summary *summary, tick_t now, wall_t wall) {
    const struct summary_rules *rules = &summary->rules;
    summary->wall = wall;
    /* Twice a period, as a sweep that has to round down is still done in one. */
    uint64_t due = 2 * summary->ledger->extent * min_of(now - summary->swept_at, rules->period) /
                   rules->period;
    if (due == 0 && !summary->refilling)
        return;
    summary->swept_at = now;
    sweep(summary, summary->refilling ? SWEEP_STEPS_MAX : min_of(due, SWEEP_STEPS_MAX));
}
