/* A filler for a run of a sparse object's slices. It begins each slice before it finishes the last,
 * so that a reader who follows it never finds a gap, and asks the origin again. */
#include "cache/store/space.h"
#include "dataplane/proxy/fill/filler.h"
#include "dataplane/proxy/request.h"

/* Whether no reader has come to any of the last cache.read_ahead of the run. */
static bool is_far_ahead(const struct filler *filler) {
    const struct proxy *proxy = filler->proxy;
    uint64_t number = filler->upstream.position / SLICE_BYTES;
    uint64_t ahead = min_of(proxy->settings->cache.read_ahead / SLICE_BYTES, SLICES_AHEAD_MAX);
    if (number - filler->first / SLICE_BYTES < ahead)
        return false;
    for (uint64_t back = 0; back <= ahead; back++) {
        const struct record *slice = sparse_slice(proxy->view, filler->fill.object, number - back);
        if (slice != NULL && load_relaxed(&slice->reached))
            return false;
    }
    return true;
}

static bool is_deserted(const struct filler *filler) {
    return arena_holds_on(&filler->proxy->view->arena, filler->fill.object->body_id).visitors == 0;
}

static bool is_full(const struct record *slice) {
    return slice->filled == slice->length;
}

/* The slice is full. False if the run ends here, or has to wait. */
static bool move_on(struct filler *filler, enum record_state *outcome) {
    struct view *view = filler->proxy->view;
    const struct object *object = filler->fill.object;
    uint64_t offset = filler->upstream.position;
    if (!holds_a_slice((struct range){offset, filler->end}, object->available) ||
        sparse_slice(view, object, offset / SLICE_BYTES) != NULL) {
        *outcome = RECORD_COMPLETE;
        return false;
    }
    if (is_deserted(filler))
        return false;
    if (fill_begin_slice(view, &filler->fill, offset))
        return true;
    *outcome = filler_await_space(filler);
    return false;
}

static bool store_in_slice(struct filler *filler, struct text bytes, enum record_state *outcome) {
    struct proxy *proxy = filler->proxy;
    uint64_t position = filler->upstream.position;
    if (position < filler->first) {
        filler_took(filler, min_of(bytes.len, filler->first - position));
        return !is_deserted(filler);
    }
    if (is_full(filler->fill.current) && !move_on(filler, outcome))
        return false;
    struct record *slice = filler->fill.current;
    if (slice->filled == 0 && is_far_ahead(filler)) {
        *outcome = is_deserted(filler) ? RECORD_ABANDONED : filler_await_readers(filler);
        return false;
    }
    if (!filler_stored(filler, record_append(proxy->view, slice, bytes), outcome))
        return false;
    proxy->stats->fill_slices += is_full(slice);
    return !is_full(slice) || move_on(filler, outcome);
}

static void fill_slices(struct task *task) {
    struct filler *filler = CONTAINER_OF(task, struct filler, timed.task);
    struct proxy *proxy = filler->proxy;
    enum record_state outcome = filler_advance(filler, store_in_slice);
    if (outcome == RECORD_FILLING)
        return;
    struct text unused;
    if (filler->upstream.conn != NULL)
        body_peek(&filler->upstream.body, filler->upstream.conn, &unused); /* past a last chunk */
    sparse_fill_end(proxy->view, &filler->fill);
    filler_finish(filler, outcome);
}

void slicer_start(struct request *starter, const struct fill *fill, uint64_t end) {
    struct filler *filler = filler_create(starter, fill, fill_slices);
    filler->first = slice_number(fill->current) * SLICE_BYTES;
    filler->end = end;
}
