#include "dataplane/proxy/filler.h"

#include "dataplane/proxy/request.h"

/* Readers on other workers cannot wake a fill that is ahead of them. */
#define PAUSE_POLL (8 * MILLISECOND)
#define QUIET_SECONDS 5

uint64_t largest_object(const struct proxy *proxy) {
    const struct settings *settings = proxy->settings;
    return settings->cache.max_object != 0 ? settings->cache.max_object
                                           : settings->cache.memory / 2;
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

static void finish(struct filler *filler, enum record_state outcome) {
    struct proxy *proxy = filler->proxy;
    struct request *starter = filler->starter;
    fill_end(proxy->view, &filler->fill, outcome);
    proxy->stats->fill_completed += outcome == RECORD_COMPLETE;
    proxy->stats->fill_failed += outcome == RECORD_FAILED;
    proxy->stats->fill_abandoned += outcome == RECORD_ABANDONED;
    wake_starter(filler);
    if (starter != NULL) {
        starter->filler = NULL;
        if (outcome == RECORD_ABANDONED)
            upstream_hand_over(&filler->upstream, &starter->upstream, request_task(starter));
    }
    upstream_release(&filler->upstream, &proxy->origins);
    timed_task_cancel(&filler->timed);
    pool_give(&proxy->fillers, filler);
}

static enum record_state look_again_at(struct filler *filler, tick_t when) {
    timer_set(filler->proxy->loop, &filler->timed.timer, when);
    return RECORD_FILLING;
}

static void note_activity(struct filler *filler) {
    store_relaxed(&filler->fill.object->active_at, (uint32_t)(filler->proxy->loop->wall / 1000));
}

bool fill_has_gone_quiet(const struct object *object, wall_t now) {
    return load_acquire(&object->record.state) == RECORD_FILLING &&
           load_relaxed(&object->active_at) != 0 &&
           now / 1000 > (wall_t)load_relaxed(&object->active_at) + QUIET_SECONDS;
}

/* Stores some of `bytes`. False if it could not, with `*outcome` saying what follows. */
static bool store_some(struct filler *filler, struct text bytes, enum record_state *outcome) {
    struct proxy *proxy = filler->proxy;
    struct fill *fill = &filler->fill;
    tick_t now = filler->progress_at = proxy->loop->now;
    uint64_t stored = fill->object->available;
    bool between_slices = stored > 0 && stored % SLICE_BYTES == 0;
    note_activity(filler);
    *outcome = RECORD_ABANDONED;
    if (stored + bytes.len > largest_object(proxy) && fill->length == LENGTH_UNKNOWN)
        return false;
    if (between_slices && !fill_has_readers(proxy->view, fill))
        return false;
    if (between_slices && fill_lead(fill) > proxy->settings->cache.read_ahead) {
        /* The readers that it seems to have may be another body's. */
        if (now - filler->stored_at < proxy->settings->timeouts.stall)
            *outcome = look_again_at(filler, now + PAUSE_POLL);
        return false;
    }
    size_t taken =
        fill_append(proxy->view, fill, text_first(bytes, SLICE_BYTES - stored % SLICE_BYTES));
    if (taken == 0) {
        if (keep_waiting_for_space(proxy, &filler->short_since))
            *outcome = look_again_at(filler, now + MILLISECOND);
        return false;
    }
    filler->short_since = 0;
    filler->stored_at = now;
    body_consume(&filler->upstream.body, filler->upstream.conn, taken);
    proxy->stats->origin_bytes += taken;
    wake_starter(filler);
    return true;
}

static enum record_state advance(struct filler *filler) {
    struct proxy *proxy = filler->proxy;
    struct text bytes;
    enum inflow inflow;
    enum record_state outcome;
    while ((inflow = body_peek(&filler->upstream.body, filler->upstream.conn, &bytes)) ==
           INFLOW_BYTES)
        if (!store_some(filler, bytes, &outcome))
            return outcome;
    if (inflow == INFLOW_END)
        return RECORD_COMPLETE;
    tick_t deadline = filler->progress_at + proxy->settings->timeouts.response;
    if (inflow == INFLOW_WAIT && proxy->loop->now < deadline)
        return look_again_at(filler, deadline);
    proxy->stats->origin_cut_off++;
    return RECORD_FAILED;
}

static void run(struct task *task) {
    struct filler *filler = CONTAINER_OF(task, struct filler, timed.task);
    enum record_state outcome = advance(filler);
    if (outcome != RECORD_FILLING)
        finish(filler, outcome);
}

void filler_start(struct filler *filler, struct request *starter, const struct fill *fill) {
    struct proxy *proxy = starter->proxy;
    *filler = (struct filler){
        .proxy = proxy, .starter = starter, .fill = *fill, .progress_at = proxy->loop->now};
    timed_task_init(&filler->timed, proxy->loop, run);
    upstream_hand_over(&starter->upstream, &filler->upstream, &filler->timed.task);
    starter->filler = filler;
    note_activity(filler);
    task_wake(proxy->loop, &filler->timed.task);
}
