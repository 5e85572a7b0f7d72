#include "control/disk/promoter.h"

#include "cache/store/reader.h"
#include "cache/store/restore.h"
#include "control/disk/format.h"
#include "control/disk/placement.h"
#include "control/disk/purger.h"
#include "control/disk/retrieval.h"
#include "control/disk/stream.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#include <stdlib.h>

#define PENDING_READS_MAX 16384
#define WAITERS_MAX 65536
/* After a start, promotions wait this long instead of missing. Most directories load sooner. */
#define LOADING_WAIT SECOND
/* A worker that takes longer to read an answer may be dead. */
#define HANDOVER_WAIT (100 * MILLISECOND)

struct pending_read {
    struct link link, in_answered;
    struct tier *tier;
    struct promotion promotion;
    bool found, is_answered;
    tick_t answered_at;
    size_t ref_count; /* variants still to be read */
    struct row_ref refs[VARIANTS_MAX];
    struct retrieval retrieval;
    struct waiter {
        struct disk_orders *orders;
        uint32_t ticket;
        uint32_t answers_sent; /* the worker's answer count, including this answer */
    } * waiters;
    uint64_t waiter_count, waiter_capacity;
};

static void answer(struct waiter *waiter, bool found) {
    struct ticket_answers *answers = &waiter->orders->answers;
    answer_ticket(answers, (struct ticket_answer){.ticket = waiter->ticket, .found = found});
    waiter->answers_sent = answers->ring.produced;
}

static bool has_read_answer(const struct waiter *waiter) {
    uint32_t read = load_acquire(&waiter->orders->answers.ring.consumed);
    return (int32_t)(read - waiter->answers_sent) >= 0;
}

static void release(struct pending_read *pending) {
    retrieval_release(&pending->retrieval);
    free(pending->waiters);
    free(pending);
}

static void go_on(struct pending_read *pending) {
    retrieval_release(&pending->retrieval);
    if (pending->ref_count > 0) {
        pending->retrieval.ref = pending->refs[--pending->ref_count];
        retrieve(pending->tier, &pending->retrieval);
        return;
    }
    for (uint64_t i = 0; i < pending->waiter_count; i++)
        answer(&pending->waiters[i], pending->found);
    pending->is_answered = true;
    pending->answered_at = pending->tier->now;
    list_append(&pending->tier->promoter.answered, &pending->in_answered);
}

static bool is_handed_over(const struct pending_read *pending) {
    if (!pending->found || pending->tier->now - pending->answered_at > HANDOVER_WAIT)
        return true;
    for (uint64_t i = 0; i < pending->waiter_count; i++)
        if (!has_read_answer(&pending->waiters[i]))
            return false;
    return true;
}

static void end_answered(struct promoter *promoter) {
    LIST_EACH(pending, &promoter->answered, struct pending_read, in_answered)
        if (is_handed_over(pending)) {
            list_remove(&pending->link);
            list_remove(&pending->in_answered);
            promoter->pending_count--;
            release(pending);
        }
}

static void note_outcome(void *context, bool entered) {
    struct pending_read *pending = context;
    pending->found |= entered;
    go_on(pending);
}

static bool has_slice(const struct tier *tier, const struct key *key) {
    const struct record *slice = index_find_slice(tier_arena(tier), key->halves[0], key->halves[1]);
    return slice != NULL && !record_disowned(tier_arena(tier), slice);
}

static void on_slice(struct retrieval *retrieval, enum retrieved outcome) {
    struct pending_read *pending = CONTAINER_OF(retrieval, struct pending_read, retrieval);
    struct store_handle *store = &pending->tier->reclaimer->store;
    bool found = has_slice(pending->tier, &pending->promotion.key);
    if (outcome == RETRIEVED && found)
        discard_slice(store, retrieval->slice);
    else if (outcome == RETRIEVED)
        found = restore_slice(store, retrieval->slice, pending->promotion.partition);
    note_outcome(pending, found);
}

static void on_object(struct retrieval *retrieval, enum retrieved outcome) {
    struct pending_read *pending = CONTAINER_OF(retrieval, struct pending_read, retrieval);
    struct tier *tier = pending->tier;
    struct store_handle *store = &tier->reclaimer->store;
    struct saved_object saved;
    if (outcome == RETRIEVED &&
        !saved_object_parse(retrieval->bytes, &pending->promotion.key, &saved))
        row_ref_drop(&retrieval->ref);
    if (outcome != RETRIEVED || !purger_allows_restore(tier, &retrieval->ref, &saved.spec))
        go_on(pending);
    else if (saved.header.shape == BODY_WITHIN)
        note_outcome(pending,
                     restore_small(store, &saved.spec, saved.body, saved.header.fetch_time));
    else if (saved.header.shape == BODY_SPARSE)
        note_outcome(pending, restore_sparse(store, &saved.spec, saved.header.fetch_time));
    else if (!stream_start(tier, &retrieval->ref, retrieval->bytes, note_outcome, pending))
        note_outcome(pending, false);
}

static bool memory_has(const struct tier *tier, const struct row *row) {
    const struct arena *arena = tier_arena(tier);
    struct index_probe probe = index_probe(arena, &row->key);
    for (const struct record *record;
         (record = index_next(arena, &probe, &row->key, RECORD_OBJECT)) != NULL;) {
        struct row other = row_naming(arena, record);
        if (rows_exclude(row, &other) && !record_disowned(arena, record))
            return true;
    }
    return false;
}

/* A crash, or an absent disk, can leave both a response and its replacement. The rows do not say
 * which is newer, so this drops both. */
static void drop_conflicting(const struct row_ref all[], size_t count) {
    for (const struct row_ref *ref = all; ref < all + count; ref++)
        for (const struct row_ref *other = all; other < ref; other++)
            if (rows_exclude(&ref->row, &other->row) &&
                !rows_have_same_bytes(&ref->row, &other->row)) {
                row_ref_drop(ref);
                row_ref_drop(other);
            }
}

static bool has_its_share(const struct tier *tier, const struct volume *volume) {
    return retrievals_on(tier, volume) >= tier_share_of(tier, PENDING_READS_MAX);
}

/* Chooses the rows to read. Returns whether memory already has the slice or one of the variants. */
static bool choose_rows(struct tier *tier, struct pending_read *pending) {
    const struct promotion *promotion = &pending->promotion;
    struct key key = promotion->is_slice
                         ? lasting_slice_key(tier_arena(tier), promotion->key.halves[0],
                                             promotion->key.halves[1])
                         : promotion->key;
    struct row_ref refs[ROW_REFS_MAX];
    size_t count = tier_find(tier, &key, refs);
    drop_conflicting(refs, count);
    bool in_memory = promotion->is_slice && has_slice(tier, &promotion->key);
    for (const struct row_ref *ref = refs; ref < refs + count; ref++) {
        bool suits = ref->volume->state == VOLUME_SERVING &&
                     ref->row.kind == (promotion->is_slice ? ROW_SLICE : ROW_OBJECT) &&
                     ref->row.namespace_id == namespace_tag(promotion->namespace_id);
        if (!suits || !row_ref_is_live(ref))
            continue;
        if (promotion->is_slice ? in_memory : memory_has(tier, &ref->row))
            in_memory = true;
        else if (has_its_share(tier, ref->volume))
            tier_stats(tier)->disk_reads_refused++;
        else if (pending->ref_count < (promotion->is_slice ? 1 : VARIANTS_MAX))
            pending->refs[pending->ref_count++] = *ref;
    }
    return in_memory;
}

static struct list *chain_for(struct tier *tier, const struct key *key) {
    return &tier->promoter.chains[directory_hash(tier_arena(tier), key) % PENDING_READ_CHAINS];
}

static struct pending_read *pending_read_for(struct tier *tier, const struct promotion *promotion) {
    LIST_EACH(pending, chain_for(tier, &promotion->key), struct pending_read, link)
        if (!pending->is_answered && key_equal(&pending->promotion.key, &promotion->key) &&
            pending->promotion.namespace_id == promotion->namespace_id &&
            pending->promotion.is_slice == promotion->is_slice)
            return pending;
    return NULL;
}

/* Protects what a pending read has restored. Otherwise, when all other records are being sent, it
 * would be the first to be evicted. */
static bool needs(struct watcher *watcher, const struct entry *entry) {
    struct tier *tier = CONTAINER_OF(watcher, struct tier, promoter.watcher);
    const struct key *key = &entry->record->key;
    if (tier->promoter.pending_count == 0)
        return false;
    LIST_EACH(pending, chain_for(tier, key), struct pending_read, link)
        if (key_equal(&pending->promotion.key, key))
            return true;
    return false;
}

static struct pending_read *create_pending_read(struct tier *tier,
                                                const struct promotion *promotion) {
    struct pending_read *pending = memory_zeroed(1, sizeof *pending);
    pending->tier = tier;
    pending->promotion = *promotion;
    pending->retrieval.slice_key = promotion->is_slice ? &pending->promotion.key : NULL;
    pending->retrieval.done = promotion->is_slice ? on_slice : on_object;
    pending->found = choose_rows(tier, pending);
    list_append(chain_for(tier, &promotion->key), &pending->link);
    tier->promoter.pending_count++;
    return pending;
}

static void take_promotion(struct tier *tier, const struct promotion *promotion,
                           struct waiter waiter) {
    struct pending_read *pending = pending_read_for(tier, promotion);
    bool is_new = pending == NULL;
    if (is_new ? tier->promoter.pending_count == PENDING_READS_MAX
               : pending->waiter_count == WAITERS_MAX) {
        tier_stats(tier)->disk_reads_refused++;
        answer(&waiter, false);
        return;
    }
    tier_stats(tier)->disk_reads_shared += !is_new;
    pending = is_new ? create_pending_read(tier, promotion) : pending;
    if (promotion->wants_answer) {
        MAKE_ROOM(pending->waiters, pending->waiter_capacity, pending->waiter_count + 1);
        pending->waiters[pending->waiter_count++] = waiter;
    }
    if (is_new)
        go_on(pending);
}

void promoter_tick(struct tier *tier) {
    const struct arena *arena = tier_arena(tier);
    bool can_restore = tier->reclaimer->rescan.has_ended;
    if ((arena->disks->loading || !can_restore) && tier->now - tier->started_at < LOADING_WAIT)
        return;
    for (uint32_t area = 0; area < arena->worker_count; area++) {
        struct disk_orders *orders = &arena->disks->orders[area];
        for (uint32_t left = ring_count(&orders->promoted); left > 0; left--) {
            struct waiter waiter = {.orders = orders, .ticket = orders->promoted.consumed};
            if (can_restore)
                take_promotion(tier, RING_AT(orders->promotions, waiter.ticket), waiter);
            else
                answer(&waiter, false);
            ring_consume(&orders->promoted, 1);
        }
    }
    streams_tick(tier);
    end_answered(&tier->promoter);
}

void promoter_init(struct promoter *promoter, struct inventory *inventory) {
    promoter->watcher = (struct watcher){.needs = needs};
    list_append(&inventory->watchers, &promoter->watcher.link);
    list_init(&promoter->answered);
    for (size_t i = 0; i < PENDING_READ_CHAINS; i++)
        list_init(&promoter->chains[i]);
    list_init(&promoter->streams);
}

void promoter_destroy(struct promoter *promoter) {
    list_remove(&promoter->watcher.link);
    streams_destroy(&promoter->streams);
    for (size_t i = 0; i < PENDING_READ_CHAINS; i++)
        LIST_EACH(pending, &promoter->chains[i], struct pending_read, link)
            release(pending);
}
