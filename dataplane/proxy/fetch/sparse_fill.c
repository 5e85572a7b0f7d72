/* Filling a run of a sparse object's slices. Each slice is begun before the last is finished, so a
 * reader that follows never finds a gap, which would send it to the origin. */
#include "cache/store/space.h"
#include "dataplane/proxy/common/pinning.h"
#include "dataplane/proxy/fetch/filling.h"

/* Whether no reader has come to any of the last cache.read_ahead of the run. */
static bool is_far_ahead(const struct fetch *fetch) {
    uint64_t number = fetch->position / SLICE_BYTES;
    uint64_t ahead = min_of(fetch->request->settings->cache.read_ahead / SLICE_BYTES,
                            pins_are_short(fetch->proxy) ? 1 : SLICES_AHEAD_MAX);
    if (number - fetch->filling.first / SLICE_BYTES < ahead)
        return false;
    for (uint64_t back = 0; back <= ahead; back++) {
        const struct record *slice =
            sparse_slice(fetch->proxy->store, fetch->filling.fill.object, number - back);
        if (slice != NULL && load_relaxed(&slice->reached))
            return false;
    }
    return true;
}

static bool is_deserted(const struct fetch *fetch) {
    return !fill_has_readers(fetch->proxy->store, &fetch->filling.fill);
}

static bool is_full(const struct record *slice) {
    return slice->filled == slice->length;
}

static enum fill_step begin_next_slice(struct fetch *fetch) {
    struct store_handle *store = fetch->proxy->store;
    struct fill *fill = &fetch->filling.fill;
    if (!holds_a_slice((struct range){fetch->position, fetch->filling.end},
                       fill->object->available) ||
        sparse_slice(store, fill->object, fetch->position / SLICE_BYTES) != NULL)
        return FILL_HAS_ENOUGH;
    if (is_deserted(fetch))
        return FILL_IS_UNWANTED;
    return fill_begin_slice(store, fill, fetch->position) ? FILL_GOES_ON : FILL_NEEDS_SPACE;
}

enum fill_step store_in_slices(struct fetch *fetch, struct text bytes) {
    struct filling *filling = &fetch->filling;
    struct record *slice = filling->fill.current;
    if (fetch->position < filling->first) {
        fetch_consume(fetch, min_of(bytes.len, filling->first - fetch->position));
        filling->stored_at = fetch->proxy->loop->now;
        return is_deserted(fetch) ? FILL_IS_UNWANTED : FILL_GOES_ON;
    }
    if (is_full(slice))
        return begin_next_slice(fetch);
    if (slice->filled == 0 && is_far_ahead(fetch))
        return is_deserted(fetch) ? FILL_IS_UNWANTED : FILL_NEEDS_READERS;
    enum fill_step step = note_stored(fetch, record_append(fetch->proxy->store, slice, bytes));
    if (step != FILL_GOES_ON || !is_full(slice))
        return step;
    fetch->proxy->stats->fill_slices++;
    return begin_next_slice(fetch);
}
