#include "cache/store/reader.h"
#include "cache/store/restore.h"
#include "control/disk/stream.h"
#include "control/disk/tier.h"

#include <stdlib.h>

#define ERRANDS_MAX 16384
#define WAITERS_MAX 65536
/* Most directories load in less, and a recall does better to wait than to miss. */
#define LOADING_WAIT SECOND
/* A worker that takes longer to read an answer may be dead. */
#define HANDOVER_WAIT (100 * MILLISECOND)

struct errand {
    struct link link, in_answered;
    struct tier *tier;
    struct recall recall;
    bool found, is_answered;
    tick_t answered_at;
    size_t spot_count; /* of the variants that are still to be read */
    struct spot spots[VARIANTS_MAX];
    struct retrieval retrieval;
    struct waiter {
        struct disk_orders *orders;
        uint32_t ticket;
        uint32_t answers_sent; /* to its worker, once its own has been */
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

static void release(struct errand *errand) {
    retrieval_release(&errand->retrieval);
    free(errand->waiters);
    free(errand);
}

static void go_on(struct errand *errand) {
    retrieval_release(&errand->retrieval);
    if (errand->spot_count > 0) {
        errand->retrieval.spot = errand->spots[--errand->spot_count];
        retrieve(errand->tier, &errand->retrieval);
        return;
    }
    for (uint64_t i = 0; i < errand->waiter_count; i++)
        answer(&errand->waiters[i], errand->found);
    errand->is_answered = true;
    errand->answered_at = errand->tier->now;
    list_append(&errand->tier->recaller.answered, &errand->in_answered);
}

static bool is_handed_over(const struct errand *errand) {
    if (!errand->found || errand->tier->now - errand->answered_at > HANDOVER_WAIT)
        return true;
    for (uint64_t i = 0; i < errand->waiter_count; i++)
        if (!has_read_answer(&errand->waiters[i]))
            return false;
    return true;
}

static void end_answered(struct recaller *recaller) {
    LIST_EACH(errand, &recaller->answered, struct errand, in_answered)
        if (is_handed_over(errand)) {
            list_remove(&errand->link);
            list_remove(&errand->in_answered);
            recaller->errand_count--;
            release(errand);
        }
}

static void note_outcome(void *context, bool entered) {
    struct errand *errand = context;
    errand->found |= entered;
    go_on(errand);
}

static bool has_slice(const struct tier *tier, const struct key *key) {
    const struct record *slice = index_find_slice(tier_arena(tier), key->halves[0], key->halves[1]);
    return slice != NULL && !record_disowned(tier_arena(tier), slice);
}

static void on_slice(struct retrieval *retrieval, enum retrieved outcome) {
    struct errand *errand = CONTAINER_OF(retrieval, struct errand, retrieval);
    struct view *view = &errand->tier->keeper->view;
    bool found = has_slice(errand->tier, &errand->recall.key);
    if (outcome == RETRIEVED && found)
        discard_slice(view, retrieval->slice);
    else if (outcome == RETRIEVED)
        found = restore_slice(view, retrieval->slice, errand->recall.partition);
    note_outcome(errand, found);
}

static void on_object(struct retrieval *retrieval, enum retrieved outcome) {
    struct errand *errand = CONTAINER_OF(retrieval, struct errand, retrieval);
    struct tier *tier = errand->tier;
    struct view *view = &tier->keeper->view;
    struct saved_object saved;
    if (outcome == RETRIEVED && !saved_object_parse(retrieval->bytes, &errand->recall.key, &saved))
        spot_drop(&retrieval->spot);
    if (outcome != RETRIEVED || !tier_may_restore(tier, &retrieval->spot, &saved.spec))
        go_on(errand);
    else if (saved.header.shape == BODY_WITHIN)
        note_outcome(errand, restore_small(view, &saved.spec, saved.body, saved.header.fetch_time));
    else if (saved.header.shape == BODY_SPARSE)
        note_outcome(errand, restore_sparse(view, &saved.spec, saved.header.fetch_time));
    else if (!stream_start(tier, &retrieval->spot, retrieval->bytes, note_outcome, errand))
        note_outcome(errand, false);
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

/* A crash, or a disk's absence, can leave a response beside the one that replaced it. The rows do
 * not say which that is, so both go. */
static void drop_rivals(const struct spot all[], size_t count) {
    for (const struct spot *spot = all; spot < all + count; spot++)
        for (const struct spot *other = all; other < spot; other++)
            if (rows_exclude(&spot->row, &other->row) && spot->row.crc != other->row.crc) {
                spot_drop(spot);
                spot_drop(other);
            }
}

/* Returns whether memory has some of it already. */
static bool choose_spots(struct tier *tier, struct errand *errand) {
    const struct recall *recall = &errand->recall;
    struct key key = recall->is_slice ? lasting_slice_key(tier_arena(tier), recall->key.halves[0],
                                                          recall->key.halves[1])
                                      : recall->key;
    struct spot spots[SPOTS_MAX];
    size_t count = tier_find(tier, &key, spots);
    drop_rivals(spots, count);
    bool in_memory = recall->is_slice && has_slice(tier, &recall->key);
    for (const struct spot *spot = spots; spot < spots + count; spot++) {
        bool suits = spot->volume->state == VOLUME_SERVING &&
                     spot->row.kind == (recall->is_slice ? ROW_SLICE : ROW_OBJECT) &&
                     spot->row.realm == realm_tag(recall->realm);
        if (!suits || !spot_is_live(spot))
            continue;
        if (recall->is_slice ? in_memory : memory_has(tier, &spot->row))
            in_memory = true;
        else if (errand->spot_count < (recall->is_slice ? 1 : VARIANTS_MAX))
            errand->spots[errand->spot_count++] = *spot;
    }
    return in_memory;
}

static struct list *chain_for(struct tier *tier, const struct key *key) {
    return &tier->recaller.chains[directory_hash(tier_arena(tier), key) % ERRAND_CHAINS];
}

static struct errand *errand_for(struct tier *tier, const struct recall *recall) {
    LIST_EACH(errand, chain_for(tier, &recall->key), struct errand, link)
        if (!errand->is_answered && key_equal(&errand->recall.key, &recall->key) &&
            errand->recall.realm == recall->realm && errand->recall.is_slice == recall->is_slice)
            return errand;
    return NULL;
}

/* When all else in memory is being sent, the newest record would be the first victim. */
static bool needs(struct watcher *watcher, const struct entry *entry) {
    struct tier *tier = CONTAINER_OF(watcher, struct tier, recaller.watcher);
    const struct key *key = &entry->record->key;
    if (tier->recaller.errand_count == 0)
        return false;
    LIST_EACH(errand, chain_for(tier, key), struct errand, link)
        if (key_equal(&errand->recall.key, key))
            return true;
    return false;
}

static struct errand *create_errand(struct tier *tier, const struct recall *recall) {
    struct errand *errand = memory_zeroed(1, sizeof *errand);
    errand->tier = tier;
    errand->recall = *recall;
    errand->retrieval.slice_key = recall->is_slice ? &errand->recall.key : NULL;
    errand->retrieval.done = recall->is_slice ? on_slice : on_object;
    errand->found = choose_spots(tier, errand);
    list_append(chain_for(tier, &recall->key), &errand->link);
    tier->recaller.errand_count++;
    return errand;
}

static void take_recall(struct tier *tier, const struct recall *recall, struct waiter waiter) {
    struct errand *errand = errand_for(tier, recall);
    bool is_new = errand == NULL;
    if (is_new ? tier->recaller.errand_count == ERRANDS_MAX : errand->waiter_count == WAITERS_MAX) {
        tier_stats(tier)->disk_reads_refused++;
        answer(&waiter, false);
        return;
    }
    tier_stats(tier)->disk_reads_shared += !is_new;
    errand = is_new ? create_errand(tier, recall) : errand;
    if (recall->wants_answer) {
        MAKE_ROOM(errand->waiters, errand->waiter_capacity, errand->waiter_count + 1);
        errand->waiters[errand->waiter_count++] = waiter;
    }
    if (is_new)
        go_on(errand);
}

void recaller_tick(struct tier *tier) {
    const struct arena *arena = tier_arena(tier);
    bool can_restore = tier->keeper->survey.has_ended;
    if ((arena->disks->loading || !can_restore) && tier->now - tier->started_at < LOADING_WAIT)
        return;
    for (uint32_t lane = 0; lane < arena->worker_count; lane++) {
        struct disk_orders *orders = &arena->disks->orders[lane];
        for (uint32_t left = ring_count(&orders->recalled); left > 0; left--) {
            struct waiter waiter = {.orders = orders, .ticket = orders->recalled.consumed};
            if (can_restore)
                take_recall(tier, RING_AT(orders->recalls, waiter.ticket), waiter);
            else
                answer(&waiter, false);
            ring_consume(&orders->recalled, 1);
        }
    }
    streams_tick(tier);
    end_answered(&tier->recaller);
}

void recaller_init(struct recaller *recaller, struct ledger *ledger) {
    recaller->watcher = (struct watcher){.needs = needs};
    list_append(&ledger->watchers, &recaller->watcher.link);
    list_init(&recaller->answered);
    for (size_t i = 0; i < ERRAND_CHAINS; i++)
        list_init(&recaller->chains[i]);
    list_init(&recaller->streams);
}

void recaller_destroy(struct recaller *recaller) {
    list_remove(&recaller->watcher.link);
    streams_destroy(&recaller->streams);
    for (size_t i = 0; i < ERRAND_CHAINS; i++)
        LIST_EACH(errand, &recaller->chains[i], struct errand, link)
            release(errand);
}
