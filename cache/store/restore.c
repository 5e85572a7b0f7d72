#include "cache/store/restore.h"

#include "cache/store/object.h"

static bool has_rival(const struct store_handle *store, const struct object_spec *spec) {
    struct search search = store_search(store, &spec->key, spec->url);
    for (const struct object *other; (other = store_next(store, &search)) != NULL;)
        if (other->namespace_id == spec->namespace_id &&
            variants_exclude(object_variant(other), spec->variant))
            return true;
    return false;
}

static struct object *create_unless_rivalled(struct store_handle *store,
                                             const struct object_spec *spec, uint32_t own_length) {
    return object_fits(spec) && !has_rival(store, spec) ? object_create(store, spec, own_length)
                                                        : NULL;
}

/* It is complete before it is in the index, so that our death cannot leave it filling. */
static bool publish_complete(struct store_handle *store, struct object *object,
                             const struct object_spec *spec, fetch_time_t fetch_time) {
    object->record.fetch_time = fetch_time;
    object->record.state = RECORD_COMPLETE;
    object->available = spec->length;
    bool published = object_publish(store, object, spec);
    record_finish(store, &object->record, published ? RECORD_COMPLETE : RECORD_ABANDONED);
    return published;
}

bool restore_small(struct store_handle *store, const struct object_spec *spec, struct text body,
                   fetch_time_t fetch_time) {
    struct object *object = create_unless_rivalled(store, spec, (uint32_t)body.len);
    if (object == NULL)
        return false;
    record_append(store, &object->record, body);
    object_sum_body(store, object);
    return publish_complete(store, object, spec, fetch_time);
}

bool restore_sparse(struct store_handle *store, const struct object_spec *spec,
                    fetch_time_t fetch_time) {
    struct object *object = create_unless_rivalled(store, spec, 0);
    if (object == NULL)
        return false;
    object->body_id = spec->body_id;
    object->sparse = true;
    return publish_complete(store, object, spec, fetch_time);
}

bool restore_begin(struct store_handle *store, struct fill *fill, const struct object_spec *spec,
                   fetch_time_t fetch_time) {
    if (has_rival(store, spec) || fill_begin(store, fill, spec) != FILL_STARTED)
        return false;
    fill->object->record.fetch_time = fetch_time;
    return true;
}

struct record *slice_to_restore(struct store_handle *store, const struct key *key,
                                uint32_t length) {
    struct record *slice = record_create(store, RECORD_SLICE, key, sizeof(struct slice), length);
    ASSERT(slice != NULL);
    record_take_whole_pages(store, slice);
    return slice;
}

bool restore_slice(struct store_handle *store, struct record *slice, uint16_t partition) {
    slice->partition = partition;
    slice->state = RECORD_COMPLETE;
    if (store_insert(store, slice)) {
        record_finish(store, slice, RECORD_COMPLETE);
        return true;
    }
    discard_slice(store, slice);
    return false;
}

bool restore_next_slice(struct store_handle *store, struct fill *fill, struct record *slice) {
    uint32_t length = slice->length;
    if (!restore_slice(store, slice, WITH_ITS_OBJECT))
        return false;
    store_release(&fill->object->available, fill->object->available + length);
    fill_announce(store, fill);
    return true;
}

void discard_slice(struct store_handle *store, struct record *slice) {
    store_unpin_record(store, slice);
}
