#include "control/overlay/landing.h"

#include "cache/rules/freshness.h"
#include "cache/rules/validation.h"
#include "cache/store/reader.h"
#include "cache/store/restore.h"
#include "cache/store/space.h"
#include "control/overlay/overlay.h"

bool is_body_of(const struct article *article, const struct object *object) {
    struct fields stored, offered;
    fields_of_head(&stored, object_head(object));
    fields_of_head(&offered, article->spec.head);
    return object->sparse && object->available == article->spec.length &&
           same_representation(&stored, &offered);
}

void haul_adopt_rival(struct overlay *overlay, struct haul *haul, uint64_t body_id) {
    const struct object *rival = rival_of(&overlay->keeper->view, &haul->spec);
    if (rival == NULL || (body_id == 0 && !is_fresh(&rival->freshness, overlay->wall)))
        return;
    haul->has_landed = true;
    haul->is_sparse = is_body_of(haul->article, rival);
    haul->spec.body_id = haul->is_sparse ? rival->body_id : 0;
    haul->is_over = !haul->is_sparse;
}

static bool land_object(struct overlay *overlay, struct haul *haul, struct text bytes) {
    struct view *view = &overlay->keeper->view;
    char room[PAGE_BYTES];
    struct builder head = BUILDER_ON(room);
    for (const struct object *stale; (stale = rival_of(view, &haul->spec)) != NULL;)
        if (is_fresh(&stale->freshness, overlay->wall) || !store_remove(view, stale))
            return false;
    haul->spec.body_id = haul->is_sparse ? view_name_body(view) : 0;
    struct object_spec spec = haul->spec;
    put(&head, spec.head);
    put_own_fields(&head, overlay->settings->name, spec.length);
    spec.head = built(&head);
    fetch_time_t fetch_time = haul->article->fetch_time;
    haul->has_landed = haul->is_sparse ? restore_sparse(view, &spec, fetch_time)
                       : spec.length < PAGE_BYTES
                           ? restore_small(view, &spec, bytes, fetch_time)
                           : restore_begin(view, &haul->fill, &spec, fetch_time);
    return haul->has_landed;
}

static bool land_sparse_slice(struct view *view, const struct haul *haul, uint64_t slice,
                              struct text bytes) {
    const struct object *object = rival_of(view, &haul->spec);
    struct fill fill;
    if (object == NULL || object->body_id != haul->spec.body_id)
        return false;
    if (sparse_slice(view, object, slice) != NULL)
        return true;
    if (!sparse_fill_begin(view, &fill, object, slice * SLICE_BYTES))
        return false;
    fill.current->fetch_time = haul->article->fetch_time;
    size_t taken = record_append(view, fill.current, bytes);
    sparse_fill_end(view, &fill);
    return taken == bytes.len;
}

enum landing land_slice(struct overlay *overlay, struct haul *haul, uint64_t slice,
                        struct text bytes) {
    struct view *view = &overlay->keeper->view;
    if (!overlay_borrow_pages(overlay, bytes.len))
        return LANDING_WAITS;
    if (!haul->has_landed)
        haul_adopt_rival(overlay, haul, 0);
    if (haul->is_over || (!haul->has_landed && !land_object(overlay, haul, bytes)))
        return LANDING_REFUSED;
    if (haul->is_sparse)
        return land_sparse_slice(view, haul, slice, bytes) ? LANDED : LANDING_REFUSED;
    haul->first++;
    if (haul->fill.object == NULL) /* it is small, and whole */
        return LANDED;
    if (fill_append(view, &haul->fill, bytes) != bytes.len)
        return LANDING_REFUSED;
    fill_finish_slice(view, &haul->fill); /* or our successor would take it from its readers */
    if (haul->first == haul->end)
        fill_end(view, &haul->fill, RECORD_COMPLETE);
    return LANDED;
}
