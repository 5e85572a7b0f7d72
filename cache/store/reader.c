#include "cache/store/reader.h"

#include "cache/store/wakeup.h"

static uint32_t *reader_count(struct store_handle *store, const struct object *object) {
    struct hold *hold = hold_for(store->area, body_hold_id(&store->arena, object));
    return object->sparse ? &hold->sparse_readers : &hold->readers;
}

/* We hold the body and then look for doomed slices; the control plane dooms a slice and then looks
 * for holds. With a fence in the middle of each, at least one sees the other and gives way. */
static bool has_all_slices(struct store_handle *store, const struct object *object) {
    full_fence();
    uint64_t count = slices_for(load_acquire(&object->available));
    for (uint64_t number = 0; number < count; number++) {
        const struct record *slice = index_find_slice(&store->arena, object->body_id, number);
        if (slice == NULL || load_acquire(&slice->doomed))
            return false;
    }
    return true;
}

static void pin_object(struct store_handle *store, struct reader *reader,
                       const struct object *object, bool is_counted) {
    *reader = (struct reader){.object = object, .is_counted = is_counted};
    store_pin_record(store, &object->record);
    if (is_counted)
        pin_take(reader_count(store, object));
}

bool reader_open_first(struct store_handle *store, struct reader *reader,
                       const struct object *object) {
    pin_object(store, reader, object,
               object->body_id != 0 || load_acquire(&object->record.state) == RECORD_FILLING);
    if (!object->sparse && object->body_id != 0 && !has_all_slices(store, object)) {
        store_remove(store, object);
        reader_close(store, reader);
        return false;
    }
    return true;
}

void reader_open_new(struct store_handle *store, struct reader *reader,
                     const struct object *object) {
    pin_object(store, reader, object, object->body_id != 0);
    store_report(store, EVENT_USED, &object->record);
}

bool reader_open(struct store_handle *store, struct reader *reader, const struct object *object) {
    if (!reader_open_first(store, reader, object))
        return false;
    store_report(store, EVENT_USED, &object->record);
    return true;
}

static void stay_in(struct store_handle *store, struct reader *reader, uint64_t slice_plus_one) {
    uint64_t body_id = reader->object->body_id;
    if (reader->staying != 0)
        pin_drop(
            &hold_for(store->area, slice_hold_id(body_id, reader->staying - 1))->slice_readers);
    reader->staying = slice_plus_one;
    if (reader->staying != 0)
        pin_take(
            &hold_for(store->area, slice_hold_id(body_id, reader->staying - 1))->slice_readers);
}

void reader_leave_slice(struct store_handle *store, struct reader *reader) {
    stay_in(store, reader, 0);
}

void reader_close(struct store_handle *store, struct reader *reader) {
    const struct object *object = reader->object;
    if (object == NULL)
        return;
    if (reader->is_counted)
        pin_drop(reader_count(store, object));
    stay_in(store, reader, 0);
    if (object->sparse ||
        (object->body_id != 0 && load_acquire(&object->record.state) == RECORD_FILLING))
        wakeup_post(store->arena.shared, readers_channel(object));
    store_unpin_record(store, &object->record);
    reader->object = NULL;
}

/* Lets the fill run on. A race may lower the mark, but only until that reader's next look. */
static void want_slice(struct store_handle *store, const struct object *object, uint64_t number) {
    if (number <= load_relaxed(&object->slice_wanted))
        return;
    store_relaxed((uint32_t *)&object->slice_wanted, (uint32_t)number);
    wakeup_post(store->arena.shared, readers_channel(object));
}

struct record *sparse_slice(const struct store_handle *store, const struct object *object,
                            uint64_t number) {
    struct key key = slice_key(object->body_id, number);
    struct index_probe probe = index_probe(&store->arena, &key);
    struct record *slice;
    while ((slice = index_next(&store->arena, &probe, &key, RECORD_SLICE)) != NULL &&
           record_disowned(&store->arena, slice))
        continue;
    return slice;
}

static enum read_result peek_sparse(struct store_handle *store, struct reader *reader,
                                    struct text *bytes) {
    const struct object *object = reader->object;
    uint32_t offset = reader->offset % SLICE_BYTES;
    if (reader->offset == object->available)
        return READ_END;
    struct record *slice = sparse_slice(store, object, reader->offset / SLICE_BYTES);
    if (slice == NULL)
        return READ_ABSENT;
    bool arriving = reader->staying != slice_number(slice) + 1;
    if (arriving)
        stay_in(store, reader, slice_number(slice) + 1);
    /* The first to come is the one that it was fetched for, which counts as a miss. */
    if (!load_relaxed(&slice->reached)) {
        store_relaxed(&slice->reached, true);
        wakeup_post(store->arena.shared, readers_channel(object));
    } else if (arriving) {
        store_report(store, EVENT_USED, slice);
    }
    uint64_t left = excess(load_acquire(&slice->filled), offset);
    if (left == 0)
        return READ_WAIT;
    *bytes = text_first(record_piece(&store->arena, slice, offset), left);
    return READ_BYTES;
}

enum read_result reader_peek(struct store_handle *store, struct reader *reader,
                             struct text *bytes) {
    static const enum read_result at_the_end[] = {
        [RECORD_FILLING] = READ_WAIT,
        [RECORD_COMPLETE] = READ_END,
        [RECORD_FAILED] = READ_FAILED,
        [RECORD_ABANDONED] = READ_ABANDONED,
    };
    const struct object *object = reader->object;
    const struct record *record = &object->record;
    if (object->sparse)
        return peek_sparse(store, reader, bytes);
    uint64_t number = reader->offset / SLICE_BYTES;
    uint32_t offset = reader->offset % SLICE_BYTES;
    uint8_t state = load_acquire(&record->state); /* before the length that it makes final */
    uint64_t left = excess(load_acquire(&object->available), reader->offset);
    if (state == RECORD_FILLING)
        want_slice(store, object, number);
    if (left == 0)
        return at_the_end[state];
    if (object->body_id != 0) {
        record = index_find_slice(&store->arena, object->body_id, number);
        if (record == NULL)
            return READ_FAILED;
    }
    *bytes = text_first(record_piece(&store->arena, record, offset), left);
    return READ_BYTES;
}
