#include "dataplane/proxy/fill/filler.h"

#include "dataplane/proxy/request.h"

/* Readers on other workers cannot wake a fill that is ahead of them. */
#define PAUSE_POLL (8 * MILLISECOND)
#define QUIET_SECONDS 5

uint64_t largest_object(const struct request *request) {
    uint64_t largest = largest_whole_object(request->proxy->settings);
    return request->ruling.quota != 0 ? min_of(largest, request->ruling.quota) : largest;
}

bool keep_waiting_for_space(struct proxy *proxy, tick_t *short_since) {
    if (*short_since == 0)
        *short_since = proxy->loop->now;
    if (proxy->starved && proxy->starved_at_page != proxy->view->lane->lent.consumed)
        proxy->starved = false;
    if (proxy->loop->now - *short_since >= SPACE_WAIT) {
        proxy->starved = true;
        proxy->starved_at_page = proxy->view->lane->lent.consumed;
    }
    if (proxy->starved)
        proxy->stats->store_no_space++;
    return !proxy->starved;
}

static void wake_starter(struct filler *filler) {
    if (filler->starter != NULL)
        task_wake(filler->proxy->loop, request_task(filler->starter));
}

void filler_finish(struct filler *filler, enum record_state outcome) {
    struct proxy *proxy = filler->proxy;
    proxy->stats->fill_failed += outcome == RECORD_FAILED;
    proxy->stats->fill_abandoned += outcome == RECORD_ABANDONED;
    /* What a sibling sent past the store could not be checked, if it then broke off. */
    if (filler->starter != NULL && outcome == RECORD_ABANDONED && filler->upstream.conn != NULL &&
        !is_sibling(filler->upstream.hop))
        upstream_hand_over(&filler->upstream, &filler->starter->upstream,
                           request_task(filler->starter));
    struct cache_peer *peer = outcome == RECORD_COMPLETE && filler->upstream.hop != HOP_DIRECT
                                  ? peers_find(&proxy->peers, &filler->upstream.conn->remote)
                                  : NULL;
    if (peer != NULL)
        peer_note_answer(peer);
    wake_starter(filler);
    if (filler->starter != NULL)
        filler->starter->filler = NULL;
    upstream_release(&filler->upstream, &proxy->origins);
    timed_task_cancel(&filler->timed);
    pool_give(&proxy->fillers, filler);
}

static enum record_state look_again_at(struct filler *filler, tick_t when) {
    timer_set(filler->proxy->loop, &filler->timed.timer, when);
    return RECORD_FILLING;
}

static enum record_state pause_for(struct filler *filler, tick_t span) {
    tick_t now = filler->proxy->loop->now;
    filler->paused_at = filler->paused_at != 0 ? filler->paused_at : now;
    return look_again_at(filler, now + span);
}

enum record_state filler_await_space(struct filler *filler) {
    return keep_waiting_for_space(filler->proxy, &filler->short_since)
               ? pause_for(filler, MILLISECOND)
               : RECORD_ABANDONED;
}

/* Not for ever, as the readers that it seems to have may be another body's. */
enum record_state filler_await_readers(struct filler *filler) {
    return filler->proxy->loop->now - filler->stored_at < filler->proxy->settings->timeouts.stall
               ? pause_for(filler, PAUSE_POLL)
               : RECORD_ABANDONED;
}

static void note_activity(struct filler *filler) {
    filler->progress_at = filler->proxy->loop->now;
    store_relaxed(&filler->fill.object->active_at, (uint32_t)(filler->proxy->loop->wall / 1000));
}

/* Of a sparse object each slice is timed, from the end of the one before. */
static void note_fetch_time(struct filler *filler) {
    struct fill *fill = &filler->fill;
    struct record *timed = fill->object->sparse ? fill->current : &fill->object->record;
    tick_t now = filler->proxy->loop->now;
    filler->fetch_began += filler->paused_at != 0 ? now - filler->paused_at : 0;
    filler->paused_at = 0;
    timed->fetch_time = fetch_time_of(now - filler->fetch_began);
    if (fill->object->sparse && timed->filled == timed->length)
        filler->fetch_began = now;
}

bool fill_is_lively(const struct object *object, wall_t now) {
    return now / 1000 <= (wall_t)load_relaxed(&object->active_at) + QUIET_SECONDS;
}

bool fill_has_gone_quiet(const struct object *object, wall_t now) {
    return load_acquire(&object->record.state) == RECORD_FILLING &&
           load_relaxed(&object->active_at) != 0 && !fill_is_lively(object, now);
}

void filler_took(struct filler *filler, size_t bytes) {
    filler->short_since = 0;
    filler->stored_at = filler->proxy->loop->now;
    upstream_consume(&filler->upstream, bytes, filler->proxy->stats);
    wake_starter(filler);
}

bool filler_stored(struct filler *filler, size_t bytes, enum record_state *outcome) {
    if (bytes == 0) {
        *outcome = filler_await_space(filler);
        return false;
    }
    note_fetch_time(filler);
    filler_took(filler, bytes);
    return true;
}

enum record_state filler_advance(struct filler *filler,
                                 bool (*store_some)(struct filler *, struct text,
                                                    enum record_state *)) {
    struct proxy *proxy = filler->proxy;
    struct text bytes;
    enum inflow inflow;
    enum record_state outcome = RECORD_ABANDONED;
    while ((inflow = body_peek(&filler->upstream.body, filler->upstream.conn, &bytes)) ==
           INFLOW_BYTES) {
        note_activity(filler);
        if (!store_some(filler, bytes, &outcome))
            return outcome;
    }
    if (inflow == INFLOW_END)
        return RECORD_COMPLETE;
    tick_t deadline =
        filler->progress_at +
        upstream_patience(proxy, &filler->upstream, proxy->loop->now - filler->progress_at);
    if (inflow == INFLOW_WAIT && proxy->loop->now < deadline)
        return look_again_at(filler, deadline);
    note_cut_off(proxy, &filler->upstream);
    if (filler->upstream.hop == HOP_DIRECT)
        return RECORD_FAILED;
    upstream_release(&filler->upstream, &proxy->origins);
    return RECORD_ABANDONED; /* as the origin may have the rest */
}

struct filler *filler_create(struct request *starter, const struct fill *fill,
                             void (*run)(struct task *task)) {
    struct proxy *proxy = starter->proxy;
    struct filler *filler = pool_take(&proxy->fillers);
    ASSERT(filler != NULL);
    *filler = (struct filler){.proxy = proxy,
                              .starter = starter,
                              .fill = *fill,
                              .stored_at = proxy->loop->now,
                              .fetch_began = starter->fetch_began,
                              .largest = largest_object(starter)};
    timed_task_init(&filler->timed, proxy->loop, run);
    upstream_hand_over(&starter->upstream, &filler->upstream, &filler->timed.task);
    starter->filler = filler;
    note_activity(filler);
    note_fetch_time(filler);
    task_wake(proxy->loop, &filler->timed.task);
    return filler;
}

static bool store_in_order(struct filler *filler, struct text bytes, enum record_state *outcome) {
    struct proxy *proxy = filler->proxy;
    struct fill *fill = &filler->fill;
    uint64_t stored = fill->object->available;
    bool between_slices = stored > 0 && stored % SLICE_BYTES == 0;
    if (stored + bytes.len > filler->largest && fill->length == LENGTH_UNKNOWN)
        return false;
    if (between_slices && !fill_has_readers(proxy->view, fill))
        return false;
    if (between_slices && fill_lead(fill) > proxy->settings->cache.read_ahead) {
        *outcome = filler_await_readers(filler);
        return false;
    }
    size_t taken =
        fill_append(proxy->view, fill, text_first(bytes, SLICE_BYTES - stored % SLICE_BYTES));
    return filler_stored(filler, taken, outcome);
}

static void fill_whole(struct task *task) {
    struct filler *filler = CONTAINER_OF(task, struct filler, timed.task);
    struct proxy *proxy = filler->proxy;
    enum record_state outcome = filler_advance(filler, store_in_order);
    if (outcome == RECORD_FILLING)
        return;
    fill_end(proxy->view, &filler->fill, outcome);
    proxy->stats->fill_completed += outcome == RECORD_COMPLETE;
    filler_finish(filler, outcome);
}

void filler_start(struct request *starter, const struct fill *fill) {
    filler_create(starter, fill, fill_whole);
}
