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
struct fingerprint {
    struct link link;
    uint64_t body;   /* tells it from any other */
    uint64_t cursor; /* how far this review has come */
    bool is_in_use;
    struct blake hashes[]; /* all 0 until they are known */
};

struct draft {
    struct builder articles;
    uint64_t bytes, contents;
    unsigned article_count, resource_count;
    bool has_large_object, is_hashing;
    struct review_result result;
};

static struct fingerprint *fingerprint_of(const struct overlay *overlay,
                                          struct overlay_group *group,
                                          const struct object *object) {
    const struct seed *seed = &overlay->keeper->view.arena.header->seed;
    /* A small body has no id, but a new one is always another record. */
    uint64_t body = object->body_id != 0
                        ? object->body_id
                        : mix(seed, (uintptr_t)object ^ object->record.key.halves[0],
                              (uint64_t)object->freshness.born);
    LIST_EACH(each, &group->fingerprints, struct fingerprint, link)
        if (each->body == body)
            return each;
    struct fingerprint *fingerprint = memory_zeroed(
        1, sizeof *fingerprint + hashes_for(object->available) * sizeof(struct blake));
    fingerprint->body = body;
    list_append(&group->fingerprints, &fingerprint->link);
    return fingerprint;
}

static bool is_known(const struct blake *hash) {
    return !blake_equal(hash, &(struct blake){0});
}

/* False if it has to go on at the next tick. */
static bool hash_what_is_here(struct overlay *overlay, struct fingerprint *fingerprint,
                              const struct object *object) {
    const struct view *view = &overlay->keeper->view;
    for (; fingerprint->cursor < hashes_for(object->available); fingerprint->cursor++) {
        struct blake *hash = &fingerprint->hashes[fingerprint->cursor];
        const struct record *record =
            is_known(hash) ? NULL
                           : whole_record_at(view, object, fingerprint->cursor * SLICE_BYTES);
        if (record == NULL)
            continue;
        if (overlay->hashed_bytes >= HASHED_PER_TICK)
            return false;
        *hash = blake_of_record(&view->arena, record);
        overlay->hashed_bytes += record->filled;
    }
    return true;
}

static bool is_all_held(const struct view *view, const struct fingerprint *fingerprint,
                        const struct object *object) {
    for (uint64_t number = 0; number < hashes_for(object->available); number++)
        if (!is_known(&fingerprint->hashes[number]) ||
            (object->sparse && !slice_is_held(view, object, number)))
            return false;
    return true;
}

/* NULL if it cannot be offered yet. */
static const struct blake *hashes_of(struct overlay *overlay, struct overlay_group *group,
                                     const struct object *object, struct draft *draft) {
    const struct view *view = &overlay->keeper->view;
    struct fingerprint *fingerprint = fingerprint_of(overlay, group, object);
    fingerprint->is_in_use = true;
    if (object->sparse)
        group_watch(overlay, group, object->body_id);
    draft->is_hashing |= !hash_what_is_here(overlay, fingerprint, object);
    if (!draft->is_hashing && is_all_held(view, fingerprint, object))
        return fingerprint->hashes;
    draft->result.may_grow |= arena_holds_on(&view->arena, object->body_id).visitors > 0;
    return NULL;
}

static void add_object(struct overlay *overlay, struct overlay_group *group,
                       const struct object *object, bool is_own, struct draft *draft) {
    const struct ruling *ruling = ruling_for_stored(&overlay->settings->rules, object_url(object));
    bool is_elsewhere = !is_own && object->available > INDEXED_RESOURCE_MAX;
    if (object->realm != group->realm || ruling == NULL || !is_shareable(object, overlay->wall) ||
        object->available > SHARED_OBJECT_MAX || draft->article_count == ARTICLES_MAX)
        return;
    const struct blake *hashes = is_elsewhere ? NULL : hashes_of(overlay, group, object, draft);
    if ((hashes == NULL && !is_elsewhere) ||
        !put_article(&draft->articles, object, liberties_of(ruling), hashes))
        return;
    if (is_own)
        draft->contents += contents_of(object_variant(object), hashes, object->available);
    draft->has_large_object |= is_own && object->available >= overlay->settings->overlay.min_object;
    draft->article_count++;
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

static void keep_fingerprints_in_use(struct overlay_group *group) {
    LIST_EACH(fingerprint, &group->fingerprints, struct fingerprint, link) {
        if (fingerprint->is_in_use) {
            fingerprint->is_in_use = false;
            fingerprint->cursor = 0;
        } else {
            list_remove(&fingerprint->link);
            free(fingerprint);
        }
    }
}

void group_drop_fingerprints(struct overlay_group *group) {
    LIST_EACH(fingerprint, &group->fingerprints, struct fingerprint, link)
        free(fingerprint);
}

static struct object_spec manifest_spec(const struct view *view, const struct overlay_group *group,
                                        struct builder *url) {
    put_format(url, MANIFEST_URL "%s", spell_name(&group->name).string);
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
                           struct text articles) {
    static char room[SLICE_BYTES];
    struct view *view = &overlay->keeper->view;
    char url_room[128], head_room[64];
    struct builder body = BUILDER_ON(room), head = BUILDER_ON(head_room);
    struct fill fill;
    put_overlay_header(&body, SAYS_MANIFEST, &group->name);
    put_deflated(&body, articles);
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
    struct draft draft = {.articles = BUILDER_ON(room), .result.fresh_until = INT64_MAX};
    add_resource(overlay, group, &group->own, &draft);
    for (size_t i = 0; i < group->resource_count; i++)
        add_resource(overlay, group, &group->resources[i], &draft);
    if (draft.is_hashing)
        return draft.result;
    struct blake articles = blake_of(built(&draft.articles));
    bool is_offered = draft.has_large_object || draft.resource_count >= RESOURCES_OF_A_PAGE_MIN;
    bool is_new =
        is_offered && (group->manifest_bytes == 0 || !blake_equal(&articles, &group->articles));
    if (is_new && !overlay_borrow_pages(overlay, draft.articles.len + KIB))
        return draft.result;
    keep_fingerprints_in_use(group);
    is_offered &= !is_new || store_manifest(overlay, group, built(&draft.articles));
    if (!is_offered)
        group_drop_manifest(overlay, group);
    group->articles = articles;
    group->contents = draft.contents;
    group->offered_bytes = draft.bytes;
    group->indexed_count = draft.resource_count;
    group->worth = draft.bytes + draft.article_count * WORTH_OF_A_REQUEST;
    draft.result.may_grow |=
        group->resource_count > 0 && overlay->now - group->own.seen_at < MAY_GROW_FOR;
    draft.result.state = is_offered ? OFFER_STORED : NOTHING_TO_OFFER;
    return draft.result;
}
