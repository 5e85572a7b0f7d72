#include "cache/store/store.h"

#include "cache/store/tombstones.h"

const struct record *store_guess(const struct store_handle *store, const struct search *search) {
    struct index_probe probe = search->probe;
    return index_next_candidate(&store->arena, &probe);
}

static bool is_servable(const struct arena *arena, const struct record *record) {
    uint8_t state = load_acquire(&record->state);
    return state == RECORD_COMPLETE || (state == RECORD_FILLING && !record_disowned(arena, record));
}

const struct object *store_next(const struct store_handle *store, struct search *search) {
    const struct arena *arena = &store->arena;
    const struct record *record;
    while ((record = index_next(arena, &search->probe, &search->key, RECORD_OBJECT)) != NULL)
        if (text_equal(object_url(as_object(record)), search->url) && is_servable(arena, record) &&
            !is_hidden_by_tombstone(arena, as_object(record)))
            break;
    return as_object(record);
}

static bool same_resource(const struct object *a, const struct object *b) {
    return a->namespace_id == b->namespace_id && text_equal(object_url(a), object_url(b));
}

static bool supersedes(const struct object *a, const struct object *b) {
    return same_resource(a, b) && variants_exclude(object_variant(a), object_variant(b));
}

/* The object whose slot `object` should take, or NULL if it should have a new one. */
static const struct object *find_displaced(const struct store_handle *store,
                                           const struct object *object) {
    const struct key *key = &object->record.key;
    struct index_probe probe = index_probe(&store->arena, key);
    const struct object *other, *oldest = NULL;
    unsigned count = 0;
    while ((other = as_object(index_next(&store->arena, &probe, key, RECORD_OBJECT))) != NULL) {
        if (supersedes(object, other))
            return other;
        if (oldest == NULL || other->freshness.born < oldest->freshness.born)
            oldest = other;
        count++;
    }
    return count >= VARIANTS_MAX ? oldest : NULL;
}

/* Two workers can insert at once. At least one then sees both, and the earlier slot stays. */
static void remove_superseded(struct store_handle *store, const struct object *object) {
    struct search search = store_search(store, &object->record.key, object_url(object));
    bool passed = false;
    for (const struct object *other; (other = store_next(store, &search)) != NULL;) {
        if (other == object) {
            passed = true;
        } else if (supersedes(object, other)) {
            store_remove(store, passed ? other : object);
            if (!passed)
                return;
        }
    }
}

bool store_insert(struct store_handle *store, const struct record *record) {
    return index_insert(&store->arena, record) || DROP(&store->area->stats, store_index_full);
}

bool store_publish(struct store_handle *store, const struct object *object) {
    const struct object *displaced = find_displaced(store, object);
    if (displaced != NULL && index_replace(&store->arena, &displaced->record, &object->record)) {
        store_report(store, EVENT_REMOVED, &displaced->record);
    } else if (!store_insert(store, &object->record)) {
        return false;
    }
    remove_superseded(store, object);
    return true;
}

bool store_remove(struct store_handle *store, const struct object *object) {
    if (!index_remove(&store->arena, &object->record))
        return false;
    store_report(store, EVENT_REMOVED, &object->record);
    return true;
}

bool store_remove_body(struct store_handle *store, const struct object *object) {
    if (store_remove(store, object))
        return true;
    struct search search = store_search(store, &object->record.key, object_url(object));
    for (const struct object *other;
         object->body_id != 0 && (other = store_next(store, &search)) != NULL;)
        if (other->body_id == object->body_id)
            return store_remove(store, other);
    return false;
}
