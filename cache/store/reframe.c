#include "cache/store/reframe.h"

#include "cache/rules/stored_head.h"
#include "cache/store/object.h"
#include "cache/store/options.h"

/* It was given room for a whole slice, so its last page is its own, however little is in it. */
static void tighten_last_slice(struct store_handle *store, struct fill *fill) {
    struct record *slice = fill->current;
    struct record *moved = slice->kind == RECORD_SLICE && slice->filled < slice->length
                               ? record_move(store, slice)
                               : NULL;
    if (moved == NULL)
        return;
    record_discard(store, slice);
    fill->current = moved;
}

static struct object *create_sized(struct store_handle *store, const struct object *old,
                                   bool is_small) {
    char room[PAGE_BYTES];
    struct builder head = BUILDER_ON(room);
    put(&head, object_head(old));
    put_length(&head, old->available);
    struct object_spec spec = {.key = old->record.key,
                               .url = object_url(old),
                               .variant = object_variant(old),
                               .head = built(&head),
                               .options = object_kept_options(old),
                               .namespace_id = old->namespace_id,
                               .length = old->available,
                               .freshness = old->freshness,
                               .status = old->status,
                               .partition = old->record.partition,
                               .is_replica = old->record.is_replica};
    return !head.overflowed && object_fits(&spec)
               ? object_create(store, &spec, is_small ? (uint32_t)old->available : 0)
               : NULL;
}

bool reframe(struct store_handle *store, struct fill *fill) {
    const struct object *old = fill->object;
    bool is_small = old->available < PAGE_BYTES;
    struct object *object = create_sized(store, old, is_small);
    if (object != NULL && is_small)
        record_copy_body(store, &object->record, fill->current);
    else
        tighten_last_slice(store, fill);
    fill_finish_slice(store, fill);
    if (object == NULL)
        return false;
    object->body_id = is_small ? 0 : old->body_id;
    object->available = old->available;
    object->active_at = old->active_at;
    object->record.fetch_time = old->record.fetch_time;
    object->record.state = RECORD_COMPLETE;
    object_sum_body(store, object);
    if (!index_replace(&store->arena, &old->record, &object->record)) {
        store_unpin_record(store, &object->record);
        return false;
    }
    if (object->namespace_id !=
        0) /* a soft purge may have marked the old one since it was copied */
        tombstones_apply(&store->arena, object, 0);
    record_finish(store, &object->record, RECORD_COMPLETE);
    return true;
}
