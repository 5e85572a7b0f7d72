#include "control/pool/purge_log.h"

#include "cache/base/clock.h"
#include "cache/purge/invalidate.h"
#include "control/text/state_file.h"

#include <sodium.h>

/* A member that has not confirmed a purge so long after we have settled it is passed over. */
#define CONFIRMATION_WAIT SECOND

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
    for (const struct purge_mark *mark = log->seen.each; mark < log->seen.each + log->seen.count;
         mark++)
        append(FEED(log->shared->purges), &(struct purge_order){.kind = PURGE_MARK,
                                                                .subject = TEXT(""),
                                                                .member = mark->member,
                                                                .serial = mark->serial,
                                                                .previous = mark->serial});
}

static void read_marks(struct purge_log *log) {
    struct purge_marks *marks = &log->shared->settled;
    char room[sizeof marks->each];
    struct builder bytes = BUILDER_ON(room);
    log->shared->has_been_member =
        state_file_read(log->file, &bytes, "all is purged unless the pool still has every purge") !=
        STATE_ABSENT;
    marks->count = bytes.len / sizeof *marks->each;
    memcpy(marks->each, room, marks->count * sizeof *marks->each);
}

static void save_marks(struct purge_log *log) {
    const struct purge_marks *marks = &log->shared->settled;
    state_file_save(log->file,
                    (struct text){(const char *)marks->each, marks->count * sizeof *marks->each});
}

/* So that a position in the feed of an earlier umbeld is none in this one's. */
static uint64_t random_position(void) {
    return ((uint64_t)randombytes_random() + 1) << 30;
}

/* What an earlier control plane had not settled is read from the others again. */
void purge_log_open(struct purge_log *log, struct purges *purges) {
    struct pool_purges *shared = purges->store->arena.pool_purges;
    log->purges = purges;
    log->shared = shared;
    log->file =
        state_file_open(purges->settings->state_dir, "pool-purges", "umbel-pool-purges 1\n");
    if (purge_log_end(log) == 0) {
        read_marks(log);
        feed_start_at(FEED(shared->invalidations), random_position());
        feed_start_at(FEED(shared->purges), random_position());
    }
    log->seen = shared->settled;
    append_marks(log);
    log->settled = purge_log_end(log);
}

void purge_log_close(struct purge_log *log) {
    for (struct unsettled *each; (each = RING_OLDEST(&log->order, log->unsettled)) != NULL;
         ring_consume(&log->order, 1))
        purge_release(each->purge);
    state_file_close(log->file);
}

void purge_log_note_joined(struct purge_log *log) {
    if (!log->shared->has_been_member)
        save_marks(log);
    log->shared->has_been_member = true;
}

static void await(struct purge_log *log, struct purge *purge, struct purge_mark mark) {
    *RING_AT(log->unsettled, log->order.produced) =
        (struct unsettled){purge, mark, purge_log_end(log)};
    ring_produce(&log->order);
}

/* It takes over the caller's use of `purge`. */
static void record(struct purge_log *log, const struct purge_order *order, struct purge *purge) {
    struct purge_mark mark = {order->member, order->serial};
    advance(&log->seen, mark);
    append(FEED(log->shared->purges), order);
    if (purge_log_end(log) - log->marked_at > sizeof log->shared->purges.bytes / 2)
        append_marks(log);
    await(log, purge, mark);
}

uint64_t purge_log_add(struct purge_log *log, struct purge_order order, struct purge *purge) {
    const struct pool_settings *pool = &log->purges->settings->pool;
    order.member = pool->stakes[pool->own].id;
    order.previous = mark_for(&log->seen, order.member)->serial;
    order.serial = max_of(order.previous + 1, (uint64_t)clock_wall() * 1000);
    record(log, &order, purge_hold(purge));
    return purge_log_end(log);
}

static enum taking take_invalidation(struct purge_log *log, const struct purge_order *order) {
    const struct settings *settings = log->purges->settings;
    struct store_handle *store = log->purges->store;
    struct receipt receipt = {0};
    struct url url;
    if (!can_purge(store))
        return TAKING_NO_ROOM;
    purge_order_url(order, &url);
    const struct site *site = site_with(settings, order->namespace_id, url.authority.host);
    if (namespace_of(site) == order->namespace_id)
        invalidate_here(store, settings, (struct invalidated_url){site, &url, NULL}, clock_wall(),
                        &receipt);
    store->area->stats.cache_invalidated += receipt.removed;
    store->area->stats.pool_purges_applied++;
    return TAKING_DONE;
}

enum taking purge_log_take(struct purge_log *log, const struct purge_order *order, bool skips_gap) {
    if (order->kind == PURGE_INVALIDATE)
        return take_invalidation(log, order);
    uint64_t seen = mark_for(&log->seen, order->member)->serial;
    struct purge *purge = NULL;
    struct error error;
    if (order->serial <= seen)
        return TAKING_DONE;
    if (order->previous > seen && !skips_gap && log->shared->has_been_member)
        return TAKING_AFTER_GAP;
    if (!purge_log_has_room(log) ||
        (order->kind != PURGE_MARK && (purge = purge_begin(log->purges, order, &error)) == NULL))
        return TAKING_NO_ROOM;
    log->purges->store->area->stats.pool_purges_applied += purge != NULL;
    record(log, order, purge);
    return TAKING_DONE;
}

bool purge_log_flush(struct purge_log *log) {
    struct purge *purge = purge_log_has_room(log) ? purge_everything(log->purges) : NULL;
    if (purge == NULL)
        return false;
    log_line("all that is stored is purged, as no member of the pool still has the purges that we "
             "missed");
    log->purges->store->area->stats.pool_flushes++;
    note_stall(&log->purges->store->arena);
    await(log, purge, (struct purge_mark){0});
    return true;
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
    struct purge *purge = purge_log_has_room(log) ? purge_begin(log->purges, &order, &error) : NULL;
    if (purge != NULL)
        purge_log_add(log, order, purge);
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
    uint32_t before = log->order.consumed;
    for (struct unsettled *oldest; (oldest = RING_OLDEST(&log->order, log->unsettled)) != NULL &&
                                   (oldest->purge == NULL || purge_is_settled(oldest->purge));
         ring_consume(&log->order, 1)) {
        purge_release(oldest->purge);
        advance(&log->shared->settled, oldest->mark);
        log->settled = oldest->end;
    }
    if (log->order.consumed != before)
        save_marks(log);
}

bool purge_log_tick(struct purge_log *log, tick_t now) {
    for (uint32_t i = 0; i < log->purges->store->arena.worker_count; i++)
        publish_workers(log, &log->shared->workers[i]);
    bool is_busy = ring_count(&log->order) > 0;
    settle(log);
    state_file_tick(log->file);
    if (now >= log->next_due_at) {
        store_relaxed(&log->shared->due, log->next_due);
        log->next_due = log->settled;
        log->next_due_at = now + CONFIRMATION_WAIT;
    }
    return is_busy;
}
