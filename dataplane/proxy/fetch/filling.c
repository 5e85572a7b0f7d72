#include "dataplane/proxy/fetch/filling.h"

#include "dataplane/proxy/common/pinning.h"

/* How long a fill waits for pages before it gives up storing. */
#define SPACE_WAIT (500 * MILLISECOND)
/* A server is making headway only when it has sent this much more. */
#define HEADWAY_BYTES (16 * KIB)
/* How long a fill that nobody reads may go without that. */
#define UNREAD_PATIENCE (5 * SECOND)

bool keep_waiting_for_space(struct fetch *fetch) {
    struct fetches *all = fetch->all;
    tick_t now = fetch->proxy->loop->now;
    uint32_t pages_had = fetch->proxy->store->area->lent.consumed;
    if (fetch->filling.short_since == 0)
        fetch->filling.short_since = now;
    if (all->is_starved && all->starved_at_page != pages_had)
        all->is_starved = false;
    if (now - fetch->filling.short_since >= SPACE_WAIT) {
        all->is_starved = true;
        all->starved_at_page = pages_had;
    }
    fetch->proxy->stats->store_no_space += all->is_starved;
    return !all->is_starved;
}

/* Newcomers will join it until a little after that time. */
static void count_as_lively(struct fetch *fetch, tick_t until) {
    const struct loop *loop = fetch->proxy->loop;
    fetch->filling.lively_at = until;
    fetch->filling.lively_position = fetch->position;
    fill_note_lively(&fetch->filling.fill,
                     loop->wall + (wall_t)((until - loop->now) / MILLISECOND));
}

/* Of a sparse object each slice is timed, from the end of the one before. */
static void note_fetch_time(struct fetch *fetch) {
    struct filling *filling = &fetch->filling;
    const struct fill *fill = &filling->fill;
    struct record *timed = fill->object->sparse ? fill->current : &fill->object->record;
    tick_t now = fetch->proxy->loop->now;
    fetch->began += filling->paused_at != 0 ? now - filling->paused_at : 0;
    filling->paused_at = 0;
    timed->fetch_time = fetch_time_of(now - fetch->began);
    if (fill->object->sparse && timed->filled == timed->length)
        fetch->began = now;
    fetch->hop_bytes = 0;
}

void begin_filling(struct fetch *fetch, uint64_t end) {
    struct filling *filling = &fetch->filling;
    filling->progress_at = filling->stored_at = fetch->proxy->loop->now;
    filling->short_since = 0;
    filling->first =
        filling->fill.object->sparse ? slice_number(filling->fill.current) * SLICE_BYTES : 0;
    filling->end = end;
    count_as_lively(fetch, fetch->proxy->loop->now);
    note_fetch_time(fetch);
}

enum fill_step note_stored(struct fetch *fetch, size_t bytes) {
    if (bytes == 0)
        return FILL_NEEDS_SPACE;
    note_fetch_time(fetch);
    fetch->filling.short_since = 0;
    fetch->filling.stored_at = fetch->proxy->loop->now;
    fetch_consume(fetch, bytes);
    return FILL_GOES_ON;
}

static enum fill_step store_in_order(struct fetch *fetch, struct text bytes) {
    struct store_handle *store = fetch->proxy->store;
    struct fill *fill = &fetch->filling.fill;
    uint64_t stored = fill->object->available;
    /* A revalidation that stopped for want of readers would leave neither response stored. */
    bool minds_readers = stored > 0 && stored % SLICE_BYTES == 0 && !fetch->fills_unread;
    if (stored + bytes.len > largest_object(fetch->request) && fill->length == LENGTH_UNKNOWN)
        return FILL_IS_UNWANTED;
    if (minds_readers && !fill_has_readers(store, fill))
        return FILL_IS_UNWANTED;
    if (minds_readers && fill->length == LENGTH_UNKNOWN &&
        !may_pin_for_fill(fetch->request, stored + SLICE_BYTES))
        return FILL_IS_UNWANTED;
    if (minds_readers && fill_lead(fill) > fetch->request->settings->cache.read_ahead)
        return FILL_NEEDS_READERS;
    return note_stored(
        fetch, fill_append(store, fill, text_first(bytes, SLICE_BYTES - stored % SLICE_BYTES)));
}

static enum step end(struct fetch *fetch, enum record_state outcome) {
    struct proxy *proxy = fetch->proxy;
    struct fill *fill = &fetch->filling.fill;
    struct text unused;
    waiting_leave(&fetch->filling.for_readers);
    proxy->stats->fill_completed += outcome == RECORD_COMPLETE && !fill->object->sparse;
    proxy->stats->fill_failed += outcome == RECORD_FAILED;
    proxy->stats->fill_abandoned += outcome == RECORD_ABANDONED;
    if (fill->object->sparse)
        sparse_fill_end(proxy->store, fill);
    else
        fill_end(proxy->store, fill, outcome);
    if (outcome == RECORD_COMPLETE) {
        stream_peek(upstream_bodies(&fetch->upstream), &unused); /* to get past a last chunk */
        route_note_delivered(fetch->all->routers, &fetch->route, fetch->hop_bytes,
                             excess(proxy->loop->now, fetch->began));
    }
    /* What a sibling sent past the store could not be checked, if it then broke off. */
    if (outcome == RECORD_ABANDONED && upstream_is_attached(&fetch->upstream) &&
        !is_sibling(fetch->route.hop))
        return fetch_go(fetch, FETCH_PASS);
    fetch_release(fetch);
    return fetch_go(fetch, FETCH_DONE);
}

static enum step pause_until(struct fetch *fetch, tick_t when) {
    if (fetch->filling.paused_at == 0)
        fetch->filling.paused_at = fetch->proxy->loop->now;
    count_as_lively(fetch, when); /* the delay is ours */
    return fetch_park(fetch, when);
}

/* Not for ever, as the readers that it seems to have may be another body's. */
static enum step await_readers(struct fetch *fetch) {
    struct filling *filling = &fetch->filling;
    tick_t deadline = filling->stored_at + fetch->request->settings->timeouts.stall;
    if (fetch->proxy->loop->now >= deadline)
        return end(fetch, RECORD_ABANDONED);
    return waiting_join(&fetch->proxy->waiting, &filling->for_readers,
                        readers_channel(filling->fill.object), &fetch->timed.task)
               ? STEP_AGAIN
               : pause_until(fetch, deadline);
}

/* Nobody new joins such a fill, so it is of no use once its own readers have left. */
static bool is_trickling_unread(const struct fetch *fetch) {
    const struct fill *fill = &fetch->filling.fill;
    return fetch->waiter == NULL &&
           fetch->proxy->loop->now >= fetch->filling.lively_at + UNREAD_PATIENCE &&
           !fill_has_readers(fetch->proxy->store, fill);
}

/* A newcomer has found its slice quiet, and is fetching it anew. */
static bool is_superseded(const struct fetch *fetch) {
    const struct fill *fill = &fetch->filling.fill;
    return fill->object->sparse && !index_contains(&fetch->proxy->store->arena, fill->current);
}

enum step give_up_filling(struct fetch *fetch) {
    fetch_release(fetch);
    return end(fetch, RECORD_ABANDONED);
}

static enum step await_server(struct fetch *fetch, enum inflow inflow) {
    tick_t now = fetch->proxy->loop->now, progress_at = fetch->filling.progress_at;
    tick_t deadline = progress_at + fetch_patience(fetch, now - progress_at);
    if (inflow == INFLOW_END)
        return end(fetch, RECORD_COMPLETE);
    if (inflow == INFLOW_WAIT && now < deadline &&
        (is_trickling_unread(fetch) || is_superseded(fetch)))
        return give_up_filling(fetch);
    struct rescue rescue = fetch_rescue(fetch, inflow != INFLOW_WAIT);
    if (rescue.has_switched) {
        fetch->filling.progress_at = now;
        return STEP_AGAIN;
    }
    tick_t look_at = fetch->waiter == NULL ? now + UNREAD_PATIENCE / 4 : 0;
    if (now < deadline && (inflow == INFLOW_WAIT || rescue.is_running))
        return fetch_park(fetch, sooner(sooner(deadline, rescue.wake_at), look_at));
    note_cut_off(fetch);
    fetch_release(fetch);
    /* If it was a peer, the origin may have the rest. */
    return end(fetch, is_direct(&fetch->route) ? RECORD_FAILED : RECORD_ABANDONED);
}

static void announce_progress(struct fetch *fetch, uint64_t from) {
    struct filling *filling = &fetch->filling;
    tick_t now = fetch->proxy->loop->now;
    if (fetch->position == from)
        return;
    if (fetch->position - filling->lively_position >= HEADWAY_BYTES || filling->lively_at > now)
        count_as_lively(fetch, now);
    fill_announce(fetch->proxy->store, &filling->fill);
    fetch_wake_waiter(fetch);
}

enum step fetch_on_fill(struct fetch *fetch) {
    struct filling *filling = &fetch->filling;
    uint64_t from = fetch->position;
    enum fill_step step = FILL_GOES_ON;
    enum inflow inflow = INFLOW_BYTES;
    struct text bytes;
    while (step == FILL_GOES_ON &&
           (inflow = stream_peek(upstream_bodies(&fetch->upstream), &bytes)) == INFLOW_BYTES) {
        filling->progress_at = fetch->proxy->loop->now;
        step = (filling->fill.object->sparse ? store_in_slices : store_in_order)(fetch, bytes);
    }
    if (inflow != INFLOW_END) /* the end is announced anyway */
        announce_progress(fetch, from);
    switch (step) {
    case FILL_GOES_ON:
        return await_server(fetch, inflow);
    case FILL_NEEDS_SPACE:
        return keep_waiting_for_space(fetch)
                   ? pause_until(fetch, fetch->proxy->loop->now + MILLISECOND)
                   : end(fetch, RECORD_ABANDONED);
    case FILL_NEEDS_READERS:
        return await_readers(fetch);
    default:
        return end(fetch, step == FILL_HAS_ENOUGH ? RECORD_COMPLETE : RECORD_ABANDONED);
    }
}
