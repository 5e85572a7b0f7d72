#include "cache/disk/board.h"
#include "cache/rules/freshness.h"
#include "control/overlay/overlay.h"

#include <stdlib.h>

/* A larger resource is only named in its page's index, or each page would hash it again. */
#define INDEXED_RESOURCE_MAX (4 * MIB)
#define RESOURCES_OF_A_PAGE_MIN 2
#define WORTH_OF_A_REQUEST (64 * KIB)
#define MAY_GROW_FOR (60 * SECOND)
#define MANIFESTS_STORED_MAX (128 * MIB)

/* The hashes of one body, which are kept from review to review. */
struct body_hashes {
    struct link link;
    uint64_t id;     /* tells it from any other */
    uint64_t cursor; /* how far this review has come */
    bool is_in_use;
    struct blake hashes[]; /* all 0 until they are known */
};

struct draft {
    struct builder entries;
    uint64_t bytes, contents;
    unsigned entry_count, resource_count;
    bool has_large_object, is_hashing;
    struct review_result result;
};

static struct body_hashes *body_hashes_for(const struct overlay *overlay,
                                           struct overlay_group *group,
                                           const struct object *object) {
    const struct seed *seed = &overlay->keeper->view.arena.header->seed;
    /* A small body has no id, but a new one is always another record. */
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

/* False if it has to go on at the next tick. */
static bool body_hashes_compute(struct overlay *overlay, struct body_hashes *body,
                                const struct object *object) {
    const struct view *view = &overlay->keeper->view;
    for (; body->cursor < hashes_for(object->available); body->cursor++) {
        struct blake *hash = &body->hashes[body->cursor];
        const struct record *record =
            is_known(hash) ? NULL : whole_record_at(view, object, body->cursor * SLICE_BYTES);
        if (record == NULL)
            continue;
        if (overlay->hashed_bytes >= HASHED_PER_TICK)
            return false;
        *hash = blake_of_record(&view->arena, record);
        overlay->hashed_bytes += record->filled;
    }
    return true;
}

static bool body_is_hashed_and_held(const struct view *view, const struct body_hashes *body,
                                    const struct object *object) {
    for (uint64_t number = 0; number < hashes_for(object->available); number++)
        if (!is_known(&body->hashes[number]) ||
            (object->sparse && !slice_is_held(view, object, number)))
            return false;
    return true;
}

/* NULL if it cannot be offered yet. */
static const struct blake *hashes_of(struct overlay *overlay, struct overlay_group *group,
                                     const struct object *object, struct draft *draft) {
    const struct view *view = &overlay->keeper->view;
    struct body_hashes *body = body_hashes_for(overlay, group, object);
    body->is_in_use = true;
    if (object->sparse)
        group_watch(overlay, group, object->body_id);
    draft->is_hashing |= !body_hashes_compute(overlay, body, object);
    if (!draft->is_hashing && body_is_hashed_and_held(view, body, object))
        return body->hashes;
    draft->result.may_grow |= arena_holds_on(&view->arena, object->body_id).visitors > 0;
    return NULL;
}

static void add_object(struct overlay *overlay, struct overlay_group *group,
                       const struct object *object, bool is_own, struct draft *draft) {
    const struct ruling *ruling = ruling_for_stored(&overlay->settings->rules, object_url(object));
    bool is_elsewhere = !is_own && object->available > INDEXED_RESOURCE_MAX;
    if (object->realm != group->realm || ruling == NULL || !is_shareable(object, overlay->wall) ||
        object->available > SHARED_OBJECT_MAX || draft->entry_count == MANIFEST_ENTRIES_MAX)
        return;
    const struct blake *hashes = is_elsewhere ? NULL : hashes_of(overlay, group, object, draft);
    if ((hashes == NULL && !is_elsewhere) ||
        !put_manifest_entry(&draft->entries, object, liberties_of(ruling), hashes))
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
    const struct view *view = &overlay->keeper->view;
    struct search search = store_search(view, &resource->key, resource->url);
    group_watch(overlay, group, resource->key.halves[0]);
    for (const struct object *object;
         !draft->is_hashing && (object = store_next(view, &search)) != NULL;)
        add_object(overlay, group, object, resource == &group->own, draft);
}

static void body_hashes_drop_unused(struct overlay_group *group) {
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

static struct object_spec manifest_spec(const struct view *view, const struct overlay_group *group,
                                        struct builder *url) {
    put_format(url, MANIFEST_URL "%s", name_in_hex(&group->name).string);
    struct key key = key_of_url(built(url));
    return (struct object_spec){.key = key,
                                .url = built(url),
                                .variant = TEXT_INIT(""),
                                .purges = load_acquire(store_purge_count(view, &key)),
                                .status = 200,
                                .partition = NEVER_EVICTED};
}

void group_drop_manifest(struct overlay *overlay, struct overlay_group *group) {
    struct view *view = &overlay->keeper->view;
    char room[128];
    if (group->manifest_bytes == 0)
        return;
    struct object_spec spec = manifest_spec(view, group, &BUILDER_ON(room));
    const struct object *stored = rival_of(view, &spec);
    if (stored != NULL)
        store_remove(view, stored);
    overlay->groups.manifest_bytes -= group->manifest_bytes;
    group->manifest_bytes = 0;
}

/* The lane has the pages. It takes the place of the last. */
static bool store_manifest(struct overlay *overlay, struct overlay_group *group,
                           struct text entries) {
    static char room[SLICE_BYTES];
    struct view *view = &overlay->keeper->view;
    char url_room[128], head_room[64];
    struct builder body = BUILDER_ON(room), head = BUILDER_ON(head_room);
    struct fill fill;
    put_overlay_header(&body, SAYS_MANIFEST, &group->name);
    put_deflated(&body, entries);
    put_endorsement(&body, &overlay->notary, TO_OVERLAY, overlay->wall);
    put_format(&head, "HTTP/1.1 200 OK\r\nContent-Length: %zu\r\n", body.len);
    struct object_spec spec = manifest_spec(view, group, &BUILDER_ON(url_room));
    spec.head = built(&head);
    spec.length = body.len;
    spec.freshness.born = overlay->wall;
    uint64_t total = overlay->groups.manifest_bytes - group->manifest_bytes + body.len;
    if (body.overflowed ||
        total > min_of(MANIFESTS_STORED_MAX, overlay->settings->cache.memory / 16) ||
        fill_begin(view, &fill, &spec) != FILL_STARTED)
        return false;
    bool is_whole = fill_append(view, &fill, built(&body)) == body.len;
    fill_end(view, &fill, is_whole ? RECORD_COMPLETE : RECORD_ABANDONED);
    overlay->groups.manifest_bytes = total;
    group->manifest_bytes = (uint32_t)body.len;
    return is_whole;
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
    is_offered &= !is_new || store_manifest(overlay, group, built(&draft.entries));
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
