#include "control/overlay/download_store.h"

#include "cache/rules/freshness.h"
#include "cache/rules/validation.h"
#include "cache/store/reader.h"
#include "cache/store/restore.h"
#include "cache/store/space.h"
#include "control/overlay/overlay_state.h"

bool is_body_of(const struct manifest_entry *entry, const struct object *object) {
    struct fields stored, offered;
    fields_of_head(&stored, object_head(object));
    fields_of_head(&offered, entry->spec.head);
    return object->sparse && object->available == entry->spec.length &&
           same_representation(&stored, &offered);
}

void download_use_existing(struct overlay *overlay, struct download *download, uint64_t body_id) {
    const struct object *rival = rival_of(&overlay->reclaimer->store, &download->spec);
    if (rival == NULL || (body_id == 0 && !is_fresh(&rival->freshness, overlay->wall)))
        return;
    download->is_in_store = true;
    download->is_sparse = is_body_of(download->entry, rival);
    download->spec.body_id = download->is_sparse ? rival->body_id : 0;
    download->is_over = !download->is_sparse;
}

static bool create_object(struct overlay *overlay, struct download *download, struct text bytes) {
    struct store_handle *store = &overlay->reclaimer->store;
    char room[PAGE_BYTES];
    struct builder head = BUILDER_ON(room);
    for (const struct object *stale; (stale = rival_of(store, &download->spec)) != NULL;)
        if (is_fresh(&stale->freshness, overlay->wall) || !store_remove(store, stale))
            return false;
    download->spec.body_id = download->is_sparse ? store_name_body(store) : 0;
    struct object_spec spec = download->spec;
    put(&head, spec.head);
    put_own_fields(&head, overlay->settings->name, spec.length);
    spec.head = built(&head);
    fetch_time_t fetch_time = download->entry->fetch_time;
    download->is_in_store = download->is_sparse ? restore_sparse(store, &spec, fetch_time)
                            : spec.length < PAGE_BYTES
                                ? restore_small(store, &spec, bytes, fetch_time)
                                : restore_begin(store, &download->fill, &spec, fetch_time);
    return download->is_in_store;
}

static bool store_sparse_slice(struct store_handle *store, const struct download *download,
                               uint64_t slice, struct text bytes) {
    const struct object *object = rival_of(store, &download->spec);
    struct fill fill;
    if (object == NULL || object->body_id != download->spec.body_id)
        return false;
    if (sparse_slice(store, object, slice) != NULL)
        return true;
    if (!sparse_fill_begin(store, &fill, object, slice * SLICE_BYTES, false))
        return false;
    fill.current->fetch_time = download->entry->fetch_time;
    size_t taken = record_append(store, fill.current, bytes);
    sparse_fill_end(store, &fill);
    return taken == bytes.len;
}

enum slice_outcome download_store_slice(struct overlay *overlay, struct download *download,
                                        uint64_t slice, struct text bytes) {
    struct store_handle *store = &overlay->reclaimer->store;
    if (!overlay_borrow_pages(overlay, bytes.len))
        return SLICE_MUST_WAIT;
    if (!download->is_in_store)
        download_use_existing(overlay, download, 0);
    if (download->is_over || (!download->is_in_store && !create_object(overlay, download, bytes)))
        return SLICE_REFUSED;
    if (download->is_sparse)
        return store_sparse_slice(store, download, slice, bytes) ? SLICE_STORED : SLICE_REFUSED;
    download->first++;
    if (download->fill.object == NULL) /* a small object, stored in one step */
        return SLICE_STORED;
    if (fill_append(store, &download->fill, bytes) != bytes.len)
        return SLICE_REFUSED;
    /* Otherwise the next control plane would discard the slice while readers use it. */
    fill_finish_slice(store, &download->fill);
    fill_announce(store, &download->fill);
    if (download->first == download->end)
        fill_end(store, &download->fill, RECORD_COMPLETE);
    return SLICE_STORED;
}
