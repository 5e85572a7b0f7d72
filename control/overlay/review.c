#include "control/overlay/review.h"

#include "cache/rules/freshness.h"
#include "control/overlay/body_hashes.h"
#include "control/overlay/groups.h"
#include "control/overlay/manifest.h"
#include "control/overlay/overlay_state.h"
#include "control/overlay/own_manifest.h"

/* A page's manifest has no hashes for a larger resource, or every page would hash it again. */
#define INDEXED_RESOURCE_MAX (4 * MIB)
#define RESOURCES_OF_A_PAGE_MIN 2
#define WORTH_OF_A_REQUEST (64 * KIB)
#define MAY_GROW_FOR (60 * SECOND)

struct draft {
    struct builder entries;
    uint64_t bytes, contents;
    unsigned entry_count, resource_count;
    bool has_large_object, is_hashing;
    struct review_result result;
};

/* NULL if the object cannot be offered yet. */
static const struct blake *hashes_of(struct overlay *overlay, struct overlay_group *group,
                                     const struct object *object, struct draft *draft) {
    const struct store_handle *store = &overlay->reclaimer->store;
    struct body_hashes *body = body_hashes_for(overlay, group, object);
    body->is_in_use = true;
    if (object->sparse)
        group_watch(overlay, group, object->body_id);
    draft->is_hashing |= !body_hashes_compute(overlay, body, object);
    if (!draft->is_hashing && body_is_hashed_and_held(store, body, object))
        return body->hashes;
    draft->result.may_grow |= arena_holds_on(&store->arena, object->body_id).sparse_readers > 0;
    return NULL;
}

static void add_object(struct overlay *overlay, struct overlay_group *group,
                       const struct object *object, bool is_own, struct draft *draft) {
    const struct ruling *ruling =
        ruling_for_stored(overlay->settings, object->namespace_id, object_url(object));
    bool is_elsewhere = !is_own && object->available > INDEXED_RESOURCE_MAX;
    if ((!is_own && must_encrypt(overlay->settings, object)) ||
        object->namespace_id != group->namespace_id || ruling == NULL ||
        !is_shareable(overlay->settings, object, overlay->wall) ||
        object->available > SHARED_OBJECT_MAX || draft->entry_count == MANIFEST_ENTRIES_MAX)
        return;
    const struct blake *hashes = is_elsewhere ? NULL : hashes_of(overlay, group, object, draft);
    if ((hashes == NULL && !is_elsewhere) ||
        !put_manifest_entry(&draft->entries, object, overrides_of(ruling), hashes))
        return;
    if (is_own)
        draft->contents += contents_of(object_variant(object), hashes, object->available);
    draft->has_large_object |= is_own && object->available >= overlay->settings->overlay.min_object;
    draft->entry_count++;
    draft->resource_count += !is_own;
    draft->bytes += is_elsewhere ? 0 : object->available;
    if (worth_asking_until(object) < draft->result.fresh_until)
        draft->result.fresh_until = worth_asking_until(object);
}

static void add_resource(struct overlay *overlay, struct overlay_group *group,
                         const struct resource *resource, struct draft *draft) {
    const struct store_handle *store = &overlay->reclaimer->store;
    struct search search = store_search(store, &resource->key, resource->url);
    group_watch(overlay, group, resource->key.halves[0]);
    for (const struct object *object;
         !draft->is_hashing && (object = store_next(store, &search)) != NULL;)
        add_object(overlay, group, object, resource == &group->own, draft);
}

struct review_result group_review(struct overlay *overlay, struct overlay_group *group) {
    static char room[MANIFEST_BYTES_MAX];
    struct draft draft = {.entries = BUILDER_ON(room), .result.fresh_until = INT64_MAX};
    add_resource(overlay, group, &group->own, &draft);
    for (size_t i = 0; i < group->resource_count; i++)
        add_resource(overlay, group, &group->resources[i], &draft);
    if (draft.is_hashing)
        return draft.result;
    struct blake entries_hash = blake_of(built(&draft.entries));
    bool is_offered = draft.has_large_object || draft.resource_count >= RESOURCES_OF_A_PAGE_MIN;
    bool is_new = is_offered &&
                  (group->manifest_bytes == 0 || !blake_equal(&entries_hash, &group->entries_hash));
    if (is_new && !overlay_borrow_pages(overlay, draft.entries.len + KIB))
        return draft.result;
    body_hashes_drop_unused(group);
    is_offered &= !is_new || group_store_manifest(overlay, group, built(&draft.entries));
    if (!is_offered)
        group_drop_manifest(overlay, group);
    group->entries_hash = entries_hash;
    group->contents = draft.contents;
    group->offered_bytes = draft.bytes;
    group->indexed_count = draft.resource_count;
    group->worth = draft.bytes + draft.entry_count * WORTH_OF_A_REQUEST;
    draft.result.may_grow |=
        group->resource_count > 0 && overlay->now - group->own.seen_at < MAY_GROW_FOR;
    draft.result.state = is_offered ? OFFER_STORED : NOTHING_TO_OFFER;
    return draft.result;
}
