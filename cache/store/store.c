#include "cache/store/store.h"

/* About 0.1 ms: empty slots are read in a row, but each record is a cache miss. */
#define SWEEP_WORK 65536
#define SWEEP_WORK_FOR_RECORD 64

const struct record *store_guess(const struct view *view, const struct search *search) {
    struct index_probe probe = search->probe;
    return index_next_candidate(&view->arena, &probe);
}

static bool is_servable(const struct arena *arena, const struct record *record) {
    uint8_t state = load_acquire(&record->state);
    return state == RECORD_COMPLETE || (state == RECORD_FILLING && !record_disowned(arena, record));
}

const struct object *store_next(const struct view *view, struct search *search) {
    const struct arena *arena = &view->arena;
    const struct record *record;
    while ((record = index_next(arena, &search->probe, &search->key, RECORD_OBJECT)) != NULL)
        if (text_equal(object_url(as_object(record)), search->url) && is_servable(arena, record))
            break;
    return as_object(record);
}

static bool same_resource(const struct object *a, const struct object *b) {
    return a->realm == b->realm && text_equal(object_url(a), object_url(b));
}

static bool supersedes(const struct object *a, const struct object *b) {
    return same_resource(a, b) && variants_exclude(object_variant(a), object_variant(b));
}

/* The object whose slot `object` should take, or NULL if it should have a new one. */
static const struct object *find_displaced(const struct view *view, const struct object *object) {
    const struct key *key = &object->record.key;
    struct index_probe probe = index_probe(&view->arena, key);
    const struct object *other, *oldest = NULL;
    unsigned count = 0;
    while ((other = as_object(index_next(&view->arena, &probe, key, RECORD_OBJECT))) != NULL) {
        if (supersedes(object, other))
            return other;
        if (oldest == NULL || other->freshness.born < oldest->freshness.born)
            oldest = other;
        count++;
    }
    return count >= VARIANTS_MAX ? oldest : NULL;
}

/* Two workers can insert at once. At least one then sees both, and the earlier slot stays. */
static void remove_superseded(struct view *view, const struct object *object) {
    struct search search = store_search(view, &object->record.key, object_url(object));
    bool passed = false;
    for (const struct object *other; (other = store_next(view, &search)) != NULL;) {
        if (other == object) {
            passed = true;
        } else if (supersedes(object, other)) {
            store_remove(view, passed ? other : object);
            if (!passed)
                return;
        }
    }
}

bool store_publish(struct view *view, const struct object *object) {
    const struct object *displaced = find_displaced(view, object);
    if (displaced != NULL && index_replace(&view->arena, &displaced->record, &object->record)) {
        view_report(view, EVENT_REMOVED, &displaced->record);
    } else if (!index_insert(&view->arena, &object->record)) {
        view->lane->stats.store_index_full++;
        return false;
    }
    remove_superseded(view, object);
    return true;
}

bool store_remove(struct view *view, const struct object *object) {
    if (!index_remove(&view->arena, &object->record))
        return false;
    view_report(view, EVENT_REMOVED, &object->record);
    return true;
}

bool store_remove_body(struct view *view, const struct object *object) {
    if (store_remove(view, object))
        return true;
    struct search search = store_search(view, &object->record.key, object_url(object));
    for (const struct object *other;
         object->body_id != 0 && (other = store_next(view, &search)) != NULL;)
        if (other->body_id == object->body_id)
            return store_remove(view, other);
    return false;
}

static uint32_t *purge_note(const struct view *view, const struct key *key) {
    struct board *board = view->arena.board;
    return &board->purged[key->words[0] % COUNT_OF(board->purged)];
}

static void note_purged(const struct view *view, const struct key *key) {
    store_relaxed(purge_note(view, key), key->words[1] | 1);
}

bool store_was_purged(const struct view *view, const struct key *key) {
    return load_relaxed(purge_note(view, key)) == (key->words[1] | 1);
}

void store_forget_purge(const struct view *view, const struct key *key) {
    if (store_was_purged(view, key))
        store_relaxed(purge_note(view, key), 0);
}

unsigned store_purge(struct view *view, const struct key *key, struct text url, uint64_t realm) {
    struct search search = store_search(view, key, url);
    unsigned removed = 0;
    note_purged(view, key);
    __atomic_add_fetch(store_purge_count(view, key), 1, __ATOMIC_SEQ_CST);
    for (const struct object *object; (object = store_next(view, &search)) != NULL;) {
        if (realm != ANY_REALM && object->realm != realm)
            continue;
        if (store_remove(view, object))
            removed++;
        else
            search.probe.next--; /* it was moved or refreshed in its slot just now */
    }
    return removed;
}

bool store_sweep(struct view *view, struct sweep *sweep, const struct site_rules *rules,
                 const struct url *prefix, uint64_t realm) {
    const struct arena *arena = &view->arena;
    __atomic_add_fetch(&arena->board->sweeps, sweep->slot == 0, __ATOMIC_SEQ_CST);
    for (size_t i = 0; sweep->slot == 0 && i < COUNT_OF(arena->board->purges); i++)
        __atomic_add_fetch(&arena->board->purges[i], 1, __ATOMIC_SEQ_CST);
    for (uint64_t work = 0; work < SWEEP_WORK && sweep->slot < index_extent(arena); work++) {
        const struct object *object = as_object(index_record_in(arena, sweep->slot));
        work += object != NULL ? SWEEP_WORK_FOR_RECORD : 0;
        if (object == NULL || object->record.kind != RECORD_OBJECT ||
            (realm != ANY_REALM && object->realm != realm) ||
            !prefix_covers(rules, prefix, object_url(object))) {
            sweep->slot++;
        } else { /* and the slot is looked at again, as the object may just have moved */
            note_purged(view, &object->record.key);
            sweep->removed += store_remove(view, object);
        }
    }
    return sweep->slot == index_extent(arena);
}
