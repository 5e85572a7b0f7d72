#include "control/digest/summary.h"

#include "cache/bloom/digest.h"
#include "cache/rules/freshness.h"

#define SWEEP_STEPS_MAX 4096

/* An item's marks hold how many hash functions it is in the filter with, and in which era. */
#define HASHES_MARK 7
#define ERA_MARK 8

static unsigned hashes_due(const struct summary *summary, const struct entry *entry) {
    const struct object *object = as_object(entry->record);
    /* A peer would leave an error for the origin to confirm. */
    if (object->record.partition == NEVER_EVICTED || object->status >= 400 ||
        !is_fresh(&object->freshness,
                  summary->wall + (wall_t)(summary->rules.period / MILLISECOND)))
        return 0;
    return entry->item.uses > 0 ? DIGEST_HASHES : (unsigned)summary->rules.cold_hashes;
}

static void notice(struct watcher *watcher, struct entry *entry, bool present) {
    struct summary *summary = CONTAINER_OF(watcher, struct summary, watcher);
    uint8_t *marks = &entry->item.marks;
    unsigned from = (*marks & ERA_MARK) == summary->era ? *marks & HASHES_MARK : 0;
    unsigned to = present ? hashes_due(summary, entry) : 0;
    counting_move(&summary->filter, &entry->record->key, from, to);
    summary->entries = summary->entries + (to > 0) - (from > 0);
    summary->deletions += from > 0 && to == 0;
    *marks = (uint8_t)(summary->era | to);
}

static void refill(struct summary *summary, uint32_t capacity) {
    summary->capacity = capacity;
    summary->bits_per_entry = (uint32_t)summary->rules.bits_per_entry;
    counting_reset(&summary->filter, digest_bits(capacity, summary->bits_per_entry));
    summary->entries = summary->deletions = summary->cursor = 0;
    summary->era ^= ERA_MARK;
    summary->refilling = true;
}

void summary_start(struct summary *summary, struct ledger *ledger, struct summary_rules rules,
                   wall_t wall) {
    *summary =
        (struct summary){.watcher.notice = notice, .ledger = ledger, .rules = rules, .wall = wall};
    for (uint64_t i = 0; i < ledger->extent; i++)
        ledger->entries[i].item.marks = 0;
    list_append(&ledger->watchers, &summary->watcher.link);
    refill(summary, digest_capacity_for(ledger->objects, rules.bits_per_entry, 0));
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

void summary_resize_if_due(struct summary *summary) {
    const struct summary_rules *rules = &summary->rules;
    uint32_t capacity = digest_capacity_for(summary->filter.hashes / DIGEST_HASHES,
                                            rules->bits_per_entry, summary->capacity);
    if (!summary->refilling &&
        (capacity != summary->capacity || rules->bits_per_entry != summary->bits_per_entry))
        refill(summary, capacity);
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
