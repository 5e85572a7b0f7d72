#include "cache/store/fill.h"

#include "cache/store/object.h"
#include "cache/store/options.h"
#include "cache/store/reader.h"
#include "cache/store/reframe.h"
#include "cache/store/wakeup.h"

#define QUIET_SECONDS 5

enum fill_start fill_begin(struct store_handle *store, struct fill *fill,
                           const struct object_spec *spec) {
    if (!object_fits(spec))
        return FILL_REFUSED;
    bool sliced = spec->length >= PAGE_BYTES;
    struct object *object = object_create(store, spec, sliced ? 0 : (uint32_t)spec->length);
    if (object == NULL)
        return FILL_NO_SPACE;
    if (sliced) {
        object->body_id = spec->body_id != 0 ? spec->body_id : store_name_body(store);
        pin_take(&hold_for(store->area, object->body_id)->fillers);
    }
    *fill = (struct fill){.object = object, .current = &object->record, .length = spec->length};
    if (object_publish(store, object, spec))
        return FILL_STARTED;
    fill_end(store, fill, RECORD_ABANDONED);
    return FILL_REFUSED;
}

void fill_finish_slice(struct store_handle *store, struct fill *fill) {
    if (fill->current->kind == RECORD_SLICE)
        record_finish(store, fill->current, RECORD_COMPLETE);
    fill->current = &fill->object->record;
}

/* In the index and pinned, or NULL. */
static struct record *create_slice(struct store_handle *store, const struct fill *fill,
                                   uint64_t offset) {
    ASSERT(fill->object->body_id != 0 && offset < fill->length);
    struct key key = slice_key(fill->object->body_id, offset / SLICE_BYTES);
    uint32_t length = (uint32_t)min_of(fill->length - offset, SLICE_BYTES);
    struct record *slice = record_create(store, RECORD_SLICE, &key, sizeof(struct slice), length);
    if (slice == NULL)
        return NULL;
    slice->partition = fill->object->sparse ? fill->object->record.partition : WITH_ITS_OBJECT;
    slice->is_replica = fill->makes_replicas;
    if (store_insert(store, slice))
        return slice;
    store_unpin_record(store, slice);
    return NULL;
}

bool fill_begin_slice(struct store_handle *store, struct fill *fill, uint64_t offset) {
    struct record *slice = create_slice(store, fill, offset);
    if (slice == NULL)
        return false;
    fill_finish_slice(store, fill);
    fill->current = slice;
    return true;
}

size_t fill_append(struct store_handle *store, struct fill *fill, struct text bytes) {
    uint64_t start = fill->object->available;
    size_t taken = 0;
    while (taken < bytes.len) {
        if (fill->current->filled == fill->current->length &&
            !fill_begin_slice(store, fill, start + taken))
            break;
        size_t len = record_append(store, fill->current, text_after(bytes, taken));
        if (len == 0)
            break;
        taken += len;
    }
    store_release(&fill->object->available, start + taken);
    return taken;
}

void fill_announce(struct store_handle *store, const struct fill *fill) {
    wakeup_post(store->arena.shared, body_channel(&store->arena, fill->object));
}

void fill_note_lively(struct fill *fill, wall_t when) {
    store_relaxed(&fill->object->active_at, (uint32_t)(when / 1000));
}

bool fill_is_lively(const struct object *object, wall_t now) {
    return now / 1000 <= (wall_t)load_relaxed(&object->active_at) + QUIET_SECONDS;
}

bool fill_has_gone_quiet(const struct object *object, wall_t now) {
    return load_acquire(&object->record.state) == RECORD_FILLING &&
           load_relaxed(&object->active_at) != 0 && !fill_is_lively(object, now);
}

/* Returns false if a new object has taken its place. */
static bool finish_body(struct store_handle *store, struct fill *fill, enum record_state outcome) {
    struct object *object = fill->object;
    /* One that an earlier release put on a disk must go on matching what is there. */
    if (outcome == RECORD_COMPLETE && !object->head_has_length &&
        !(object->freshness.flags & FROM_DISK))
        return !reframe(store, fill);
    fill_finish_slice(store, fill);
    if (outcome == RECORD_COMPLETE)
        object_sum_body(store, object);
    else
        index_remove(&store->arena, &object->record);
    return true;
}

void fill_end(struct store_handle *store, struct fill *fill, enum record_state outcome) {
    struct object *object = fill->object;
    uint64_t body_id = object->body_id;
    channel_t channel = body_channel(&store->arena, object);
    wakeup_prefetch(store->arena.shared, channel);
    ASSERT(outcome != RECORD_COMPLETE || !object->head_has_length ||
           object->available == fill->length);
    if (finish_body(store, fill, outcome)) {
        record_finish(store, &object->record, outcome);
    } else {
        store_release(&object->record.state, outcome);
        record_discard(store, &object->record);
    }
    if (body_id != 0) /* after the report, or its slices would seem to be nobody's */
        pin_drop(&hold_for(store->area, body_id)->fillers);
    wakeup_post(store->arena.shared, channel);
    *fill = (struct fill){0};
}

uint64_t fill_lead(const struct fill *fill) {
    const struct object *object = fill->object;
    return excess(object->available / SLICE_BYTES, load_relaxed(&object->slice_wanted)) *
           SLICE_BYTES;
}

bool fill_has_readers(const struct store_handle *store, const struct fill *fill) {
    struct hold holds = arena_holds_on(&store->arena, body_hold_id(&store->arena, fill->object));
    return (fill->object->sparse ? holds.sparse_readers : holds.readers) > 0;
}

bool sparse_fill_begin(struct store_handle *store, struct fill *fill, const struct object *object,
                       uint64_t offset, bool makes_replicas) {
    struct object *own = (struct object *)object;
    *fill = (struct fill){.object = own,
                          .current = &own->record,
                          .length = object->available,
                          .makes_replicas = makes_replicas};
    if (!fill_begin_slice(store, fill, offset))
        return false;
    store_pin_record(store, &object->record);
    return true;
}

enum fill_start sparse_create(struct store_handle *store, struct fill *fill,
                              const struct object_spec *spec, uint64_t offset) {
    if (!object_fits(spec))
        return FILL_REFUSED;
    struct object *object = object_create(store, spec, 0);
    if (object == NULL)
        return FILL_NO_SPACE;
    object->body_id = store_name_body(store);
    object->available = spec->length;
    object->sparse = true;
    object->record.is_replica = false;
    object->record.state = RECORD_COMPLETE;
    /* The slice goes first, or a reader on another worker would fetch it again. */
    enum fill_start start = sparse_fill_begin(store, fill, object, offset, spec->is_replica)
                                ? FILL_STARTED
                                : FILL_NO_SPACE;
    if (start == FILL_STARTED && !object_publish(store, object, spec)) {
        sparse_fill_end(store, fill);
        start = FILL_REFUSED;
    }
    record_finish(store, &object->record, RECORD_COMPLETE);
    return start;
}

void sparse_fill_end(struct store_handle *store, struct fill *fill) {
    struct record *slice = fill->current;
    bool whole = slice->filled == slice->length;
    if (!whole)
        index_remove(&store->arena, slice);
    record_finish(store, slice, whole ? RECORD_COMPLETE : RECORD_ABANDONED);
    fill_announce(store, fill);
    store_unpin_record(store, &fill->object->record);
    *fill = (struct fill){0};
}

bool sparse_drop_unread(struct store_handle *store, const struct record *slice) {
    uint64_t hold_id = slice_hold_id(slice_body_id(slice), slice_number(slice));
    if (arena_holds_on(&store->arena, hold_id).slice_readers > 0)
        return false;
    index_remove(&store->arena, slice);
    return true;
}

/* It may have been moved, but a move changes nothing else. */
static bool is_current(const struct store_handle *store, const struct object *old) {
    struct search search = store_search(store, &old->record.key, object_url(old));
    for (const struct object *other; (other = store_next(store, &search)) != NULL;)
        if (other->namespace_id == old->namespace_id &&
            other->freshness.born == old->freshness.born &&
            text_equal(object_head(other), object_head(old)))
            return true;
    return false;
}

bool store_refresh(struct store_handle *store, const struct object *old,
                   const struct object_spec *update) {
    struct object_spec *spec = (struct object_spec[]){*update};
    spec->is_replica &= old->record.is_replica;
    if (spec->options.len == 0)
        spec->options = object_kept_options(old);
    if (!object_fits(spec) || !is_current(store, old))
        return false;
    struct object *object = object_create(store, spec, old->record.length);
    if (object == NULL)
        return false;
    record_copy_body(store, &object->record, &old->record);
    object->body_id = old->body_id;
    object->available = old->available;
    object->body_sum = old->body_sum;
    object->sparse = old->sparse;
    object->active_at = old->active_at;
    object->record.fetch_time = old->record.fetch_time;
    object->record.state = RECORD_COMPLETE;
    bool published = object_publish(store, object, spec);
    record_finish(store, &object->record, RECORD_COMPLETE);
    return published;
}
