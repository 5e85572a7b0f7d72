#include "cache/store/restore.h"

#include "cache/store/object.h"

static bool has_rival(const struct view *view, const struct object_spec *spec) {
    struct search search = store_search(view, &spec->key, spec->url);
    for (const struct object *other; (other = store_next(view, &search)) != NULL;)
        if (other->realm == spec->realm && variants_exclude(object_variant(other), spec->variant))
            return true;
    return false;
}

static struct object *create_unless_rivalled(struct view *view, const struct object_spec *spec,
                                             uint32_t own_length) {
    return object_fits(spec) && !has_rival(view, spec) ? object_create(view, spec, own_length)
                                                       : NULL;
}

/* It is complete before it is in the index, so that our death cannot leave it filling. */
static bool publish_complete(struct view *view, struct object *object,
                             const struct object_spec *spec, fetch_time_t fetch_time) {
    object->record.fetch_time = fetch_time;
    object->record.state = RECORD_COMPLETE;
    object->available = spec->length;
    bool published = object_publish(view, object, spec);
    record_finish(view, &object->record, published ? RECORD_COMPLETE : RECORD_ABANDONED);
    return published;
}

bool restore_small(struct view *view, const struct object_spec *spec, struct text body,
                   fetch_time_t fetch_time) {
    struct object *object = create_unless_rivalled(view, spec, (uint32_t)body.len);
    if (object == NULL)
        return false;
    record_append(view, &object->record, body);
    object_sum_body(view, object);
    return publish_complete(view, object, spec, fetch_time);
}

bool restore_sparse(struct view *view, const struct object_spec *spec, fetch_time_t fetch_time) {
    struct object *object = create_unless_rivalled(view, spec, 0);
    if (object == NULL)
        return false;
    object->body_id = spec->body_id;
    object->sparse = true;
    return publish_complete(view, object, spec, fetch_time);
}

bool restore_begin(struct view *view, struct fill *fill, const struct object_spec *spec,
                   fetch_time_t fetch_time) {
    if (has_rival(view, spec) || fill_begin(view, fill, spec) != FILL_STARTED)
        return false;
    fill->object->record.fetch_time = fetch_time;
    return true;
}

struct record *slice_to_restore(struct view *view, const struct key *key, uint32_t length) {
    struct record *slice = record_create(view, RECORD_SLICE, key, sizeof(struct slice), length);
    ASSERT(slice != NULL);
    record_take_whole_pages(view, slice);
    return slice;
}

bool restore_slice(struct view *view, struct record *slice, uint16_t partition) {
    slice->partition = partition;
    slice->state = RECORD_COMPLETE;
    if (store_insert(view, slice)) {
        record_finish(view, slice, RECORD_COMPLETE);
        return true;
    }
    discard_slice(view, slice);
    return false;
}

bool restore_next_slice(struct view *view, struct fill *fill, struct record *slice) {
    uint32_t length = slice->length;
    if (!restore_slice(view, slice, WITH_ITS_OBJECT))
        return false;
    store_release(&fill->object->available, fill->object->available + length);
    fill_announce(view, fill);
    return true;
}

void discard_slice(struct view *view, struct record *slice) {
    view_unpin_record(view, slice);
}
