#include "control/pool/purge_log.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "cache/purge/invalidate.h"
#include "control/text/state_file.h"

#include <sodium.h>
#include <stdlib.h>

/* A member that has not confirmed a purge so long after we have settled it is passed over. */
#define CONFIRMATION_WAIT SECOND

#define SAVED_BYTES_MAX MIB

#define TOO_MANY_IN_POOL "too many of the pool's purges are under way. Nothing is purged"

/* Its own, or else a new one, or else that of the member that has been quiet for longest. */
static struct purge_mark *mark_for(struct purge_marks *marks, uint64_t member) {
    struct purge_mark *oldest = marks->each;
    for (struct purge_mark *each = marks->each; each < marks->each + marks->count; each++) {
        if (each->member == member)
            return each;
        oldest = each->serial < oldest->serial ? each : oldest;
    }
    return marks->count < PURGING_MEMBERS_MAX ? &marks->each[marks->count] : oldest;
}

static void advance(struct purge_marks *marks, struct purge_mark mark) {
    struct purge_mark *place = mark_for(marks, mark.member);
    if (mark.serial <= place->serial)
        return;
    *place = mark;
    marks->count += place == &marks->each[marks->count];
}

static void append(struct feed feed, const struct purge_order *order) {
    char room[PURGE_LINE_MAX];
    struct builder line = BUILDER_ON(room);
    put_purge_line(&line, order);
    feed_append(feed, built(&line));
}

/* So the feed always shows how far each member has come, though its purges be overwritten. */
static void append_marks(struct purge_log *log) {
    log->marked_at = purge_log_end(log);
    for (const struct purge_mark *mark = log->shared->seen.each;
         mark < log->shared->seen.each + log->shared->seen.count; mark++)
        append(FEED(log->shared->purges), &(struct purge_order){.kind = PURGE_MARK,
                                                                .subject = TEXT(""),
                                                                .member = mark->member,
                                                                .serial = mark->serial,
                                                                .previous = mark->serial});
}

static struct builder room_for_file(void) {
    size_t size = sizeof(struct purge_marks) + SAVED_BYTES_MAX;
    return (struct builder){.data = memory_zeroed(1, size), .capacity = size};
}

static void restore(struct purge_log *log) {
    struct purge_marks *marks = &log->shared->settled;
    struct builder bytes = room_for_file();
    uint64_t count;
    log->shared->has_been_member =
        state_file_read(log->file, &bytes, "all is purged unless the pool still has every purge") !=
        STATE_ABSENT;
    struct text rest = built(&bytes);
    if (take_bytes(&rest, &count, sizeof count) && count <= PURGING_MEMBERS_MAX &&
        take_bytes(&rest, marks->each, count * sizeof *marks->each)) {
        marks->count = count;
        feed_append(FEED(log->shared->purges), rest);
    }
    log->shared->seen = *marks;
    free(bytes.data);
}

/* With the latest purges, as we may be the only one that has them. */
static void save(struct purge_log *log) {
    const struct purge_marks *marks = &log->shared->settled;
    struct feed feed = FEED(log->shared->purges);
    struct builder bytes = room_for_file();
    put(&bytes, (struct text){(const char *)marks,
                              sizeof marks->count + marks->count * sizeof *marks->each});
    uint64_t end = log->shared->settled_to,
             from = feed_line_from(feed, excess(end, SAVED_BYTES_MAX));
    bytes.capacity = bytes.len + excess(end, from);
    feed_read(feed, from, &bytes);
    state_file_save(log->file, built(&bytes));
    free(bytes.data);
    log->is_unsaved = false;
}

/* So that a position in the feed of an earlier umbeld is none in this one's. */
static uint64_t random_position(void) {
    return ((uint64_t)randombytes_random() + 1) << 30;
}

void purge_log_open(struct purge_log *log, struct purges *purges) {
    struct pool_purges *shared = purges->store->arena.pool_purges;
    log->purges = purges;
    log->shared = shared;
    log->file =
        state_file_open(purges->settings->state_dir, "pool-purges", "umbel-pool-purges 1\n");
    if (shared->settled_to == 0) {
        feed_start_at(FEED(shared->invalidations), random_position());
        feed_start_at(FEED(shared->purges), random_position());
        restore(log);
        shared->settled_to = purge_log_end(log);
    }
    append_marks(log);
    store_release(&shared->is_adding, false);
    log->must_flush = shared->is_flushing;
    log->replay_from = shared->settled_to;
    log->replay_to = purge_log_end(log);
}

void purge_log_close(struct purge_log *log) {
    for (struct unsettled *each; (each = RING_OLDEST(&log->order, log->unsettled)) != NULL;
         ring_consume(&log->order, 1))
        purge_release(each->purge);
    if (log->is_unsaved && purge_is_durable(&log->journal))
        save(log);
    state_file_close(log->file);
}

void purge_log_note_joined(struct purge_log *log) {
    log->is_unsaved |= !log->shared->has_been_member;
    log->shared->has_been_member = true;
}

/* It takes over the caller's use of `purge`. */
static void await(struct purge_log *log, struct purge *purge, const struct purge_order *order,
                  uint64_t end) {
    *RING_AT(log->unsettled, log->order.produced) =
        (struct unsettled){purge, {order->member, order->serial}, end};
    ring_produce(&log->order);
}

/* `*purge` is NULL for a mark. False if there is no room. */
static bool begin(struct purge_log *log, const struct purge_order *order, struct purge **purge,
                  struct error *error) {
    *purge = NULL;
    if (ring_count(&log->order) == UNSETTLED_MAX)
        return fail(error, TOO_MANY_IN_POOL);
    return order->kind == PURGE_MARK || (*purge = purge_begin(log->purges, order, error)) != NULL;
}

/* No member counts as in step between the purge and its line, or a replica could undo it. */
static bool add(struct purge_log *log, const struct purge_order *order, struct purge **purge,
                struct error *error) {
    if (purge_log_is_replaying(log))
        return fail(error, TOO_MANY_IN_POOL);
    __atomic_store_n(&log->shared->is_adding, true, __ATOMIC_SEQ_CST);
    bool has_begun = begin(log, order, purge, error);
    if (has_begun) {
        append(FEED(log->shared->purges), order);
        advance(&log->shared->seen, (struct purge_mark){order->member, order->serial});
        if (purge_log_end(log) - log->marked_at > sizeof log->shared->purges.bytes / 2)
            append_marks(log);
        await(log, *purge, order, purge_log_end(log));
    }
    store_release(&log->shared->is_adding, false);
    return has_begun;
}

struct purge *purge_log_begin(struct purge_log *log, struct purge_order order,
                              struct error *error) {
    const struct pool_settings *pool = &log->purges->settings->pool;
    struct purge *purge = NULL;
    order.member = pool->stakes[pool->own].id;
    order.previous = mark_for(&log->shared->seen, order.member)->serial;
    order.serial = max_of(order.previous + 1, (uint64_t)clock_wall() * 1000);
    return add(log, &order, &purge, error) && purge != NULL ? purge_hold(purge) : NULL;
}

static enum taking take_invalidation(struct purge_log *log, const struct purge_order *order) {
    const struct settings *settings = log->purges->settings;
    struct store_handle *store = log->purges->store;
    struct receipt receipt = {0};
    struct url url;
    if (!can_invalidate(store))
        return TAKING_NO_ROOM;
    purge_order_url(order, &url);
    const struct site *site = site_with(settings, order->namespace_id, url.authority.host);
    if (order->namespace_id == ANY_NAMESPACE)
        invalidate_in_all(store, settings, &url, clock_wall(), &receipt);
    else if (namespace_of(site) == order->namespace_id)
        invalidate_here(store, settings, (struct invalidated_url){site, &url, NULL}, clock_wall(),
                        &receipt);
    store->area->stats.cache_invalidated += receipt.removed;
    store->area->stats.pool_purges_applied++;
    return TAKING_DONE;
}

enum taking purge_log_take(struct purge_log *log, const struct purge_order *order, bool skips_gap) {
    if (order->kind == PURGE_INVALIDATE)
        return take_invalidation(log, order);
    uint64_t seen = mark_for(&log->shared->seen, order->member)->serial;
    struct purge *purge = NULL;
    struct error error;
    if (order->serial <= seen)
        return TAKING_DONE;
    if (order->previous > seen && !skips_gap && log->shared->has_been_member)
        return TAKING_AFTER_GAP;
    if (!add(log, order, &purge, &error))
        return TAKING_NO_ROOM;
    log->purges->store->area->stats.pool_purges_applied += purge != NULL;
    return TAKING_DONE;
}

static bool begin_flush(struct purge_log *log, uint64_t end) {
    struct purge *purge = purge_everything(log->purges);
    if (purge == NULL)
        return false;
    log->shared->is_flushing = true;
    note_stall(&log->purges->store->arena);
    await(log, purge, &(struct purge_order){0}, end);
    return true;
}

bool purge_log_flush(struct purge_log *log) {
    if (!purge_log_has_room(log) || !begin_flush(log, purge_log_end(log)))
        return false;
    log_line("all that is stored is purged, as no member of the pool still has the purges that we "
             "missed");
    log->purges->store->area->stats.pool_flushes++;
    return true;
}

static void replay_some(struct purge_log *log) {
    char room[2 * PURGE_LINE_MAX];
    struct builder lines = BUILDER_ON(room);
    struct purge_order order;
    struct purge *purge = NULL;
    struct error error;
    if (log->must_flush && !begin_flush(log, log->replay_from))
        return;
    log->must_flush = false;
    log->replay_from = feed_read(FEED(log->shared->purges), log->replay_from, &lines) - lines.len;
    for (struct text rest = built(&lines); rest.len > 0;) {
        struct text line = text_cut(&rest, '\n');
        bool is_sound = purge_line_parse(line, &order);
        if (is_sound && !begin(log, &order, &purge, &error))
            return;
        log->replay_from += line.len + 1;
        if (is_sound)
            await(log, purge, &order, log->replay_from);
    }
}

/* False if there is no room. A purge is carried out again here: until it was in the feed, an owner
 * that did not have it yet seemed to be in step. */
static bool publish(struct purge_log *log, struct text line) {
    struct purge_order order;
    struct error error;
    if (!is_in_pool(log->purges->settings) || !purge_line_parse(line, &order))
        return true;
    if (order.kind == PURGE_INVALIDATE) {
        append(FEED(log->shared->invalidations), &order);
        return true;
    }
    struct purge *purge = purge_log_begin(log, order, &error);
    purge_release(purge);
    return purge != NULL;
}

static void publish_workers(struct purge_log *log, struct worker_purges *worker) {
    char room[2 * PURGE_LINE_MAX];
    struct builder lines = BUILDER_ON(room);
    if (worker->taken == feed_end(FEED(worker->feed)))
        return;
    feed_read(FEED(worker->feed), worker->taken, &lines);
    for (struct text rest = built(&lines), line;
         rest.len > 0 && publish(log, line = text_cut(&rest, '\n'));)
        store_release(&worker->taken, worker->taken + line.len + 1);
}

static void settle(struct purge_log *log) {
    for (struct unsettled *oldest; (oldest = RING_OLDEST(&log->order, log->unsettled)) != NULL;
         ring_consume(&log->order, 1)) {
        struct purge *purge = oldest->purge;
        if (purge != NULL && !purge_is_done(purge))
            return;
        if (purge != NULL && purge->site_receipt.ring != NULL)
            log->journal = purge->site_receipt;
        log->shared->is_flushing &= purge == NULL || !purge->is_of_everything;
        purge_release(purge);
        advance(&log->shared->settled, oldest->mark);
        log->shared->settled_to = oldest->end;
        log->is_unsaved = true;
    }
}

bool purge_log_tick(struct purge_log *log, tick_t now) {
    bool is_busy = ring_count(&log->order) > 0;
    settle(log);
    if (purge_log_is_replaying(log))
        replay_some(log);
    for (uint32_t i = 0; i < log->purges->store->arena.worker_count; i++)
        publish_workers(log, &log->shared->workers[i]);
    if (log->is_unsaved && !state_file_is_writing(log->file) && purge_is_durable(&log->journal))
        save(log);
    state_file_tick(log->file);
    if (now >= log->next_due_at) {
        store_relaxed(&log->shared->due, log->next_due);
        log->next_due = log->shared->settled_to;
        log->next_due_at = now + CONFIRMATION_WAIT;
    }
    return is_busy || ring_count(&log->order) > 0;
}
