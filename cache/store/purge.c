#include "cache/store/purge.h"

#include "cache/store/prefix_log.h"

/* About 0.1 ms: empty slots are read in a row, but each record is a cache miss. */
#define SWEEP_WORK 65536
#define SWEEP_WORK_FOR_RECORD 64

static uint32_t *purge_count(const struct view *view, const struct key *key) {
    struct board *board = view->arena.board;
    return &board->purges[index_hash(&view->arena, key) % COUNT_OF(board->purges)];
}

purge_stamp_t store_purge_stamp(const struct view *view, const struct key *key) {
    return (purge_stamp_t){load_acquire(purge_count(view, key)), prefix_log_count(&view->arena)};
}

bool store_is_stamp_stale(const struct view *view, purge_stamp_t stamp, const struct key *key,
                          struct text url, uint64_t realm) {
    return load_acquire(purge_count(view, key)) != stamp.of_key ||
           prefix_log_covers(&view->arena, stamp.of_prefixes, url, realm);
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
    __atomic_add_fetch(purge_count(view, key), 1, __ATOMIC_SEQ_CST);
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
                 const struct url *prefix, uint64_t realm, wall_t now) {
    const struct arena *arena = &view->arena;
    if (sweep->slot == 0 && now != 0)
        prefix_log_add(arena, rules, prefix, realm, now);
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
