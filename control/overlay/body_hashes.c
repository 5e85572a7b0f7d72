#include "control/overlay/body_hashes.h"

#include "cache/disk/shared.h"
#include "control/overlay/overlay_state.h"

#include <stdlib.h>

struct body_hashes *body_hashes_for(const struct overlay *overlay, struct overlay_group *group,
                                    const struct object *object) {
    const struct seed *seed = &overlay->reclaimer->store.arena.header->seed;
    /* A small body has no id, so derive one from its record, which a new body never shares. */
    uint64_t id = object->body_id != 0 ? object->body_id
                                       : mix(seed, (uintptr_t)object ^ object->record.key.halves[0],
                                             (uint64_t)object->freshness.born);
    LIST_EACH(each, &group->bodies, struct body_hashes, link)
        if (each->id == id)
            return each;
    struct body_hashes *body =
        memory_zeroed(1, sizeof *body + hashes_for(object->available) * sizeof(struct blake));
    body->id = id;
    list_append(&group->bodies, &body->link);
    return body;
}

static bool is_known(const struct blake *hash) {
    return !blake_equal(hash, &(struct blake){0});
}

bool body_hashes_compute(struct overlay *overlay, struct body_hashes *body,
                         const struct object *object) {
    const struct store_handle *store = &overlay->reclaimer->store;
    for (; body->cursor < hashes_for(object->available); body->cursor++) {
        struct blake *hash = &body->hashes[body->cursor];
        const struct record *record =
            is_known(hash) ? NULL : whole_record_at(store, object, body->cursor * SLICE_BYTES);
        if (record == NULL)
            continue;
        if (overlay->hashed_bytes >= HASHED_PER_TICK)
            return false;
        *hash = blake_of_record(&store->arena, record);
        overlay->hashed_bytes += record->filled;
    }
    return true;
}

bool body_is_hashed_and_held(const struct store_handle *store, const struct body_hashes *body,
                             const struct object *object) {
    for (uint64_t number = 0; number < hashes_for(object->available); number++)
        if (!is_known(&body->hashes[number]) ||
            (object->sparse && !slice_is_held(store, object, number)))
            return false;
    return true;
}

void body_hashes_drop_unused(struct overlay_group *group) {
    LIST_EACH(body, &group->bodies, struct body_hashes, link) {
        if (body->is_in_use) {
            body->is_in_use = false;
            body->cursor = 0;
        } else {
            list_remove(&body->link);
            free(body);
        }
    }
}

void body_hashes_drop_all(struct overlay_group *group) {
    LIST_EACH(body, &group->bodies, struct body_hashes, link)
        free(body);
}
