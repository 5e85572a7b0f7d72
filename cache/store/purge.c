#include "cache/store/purge.h"

#include "cache/store/prefix_log.h"

/* About 0.1 ms: empty slots are read in a row, but each record is a cache miss. */
#define SWEEP_WORK 65536
#define SWEEP_WORK_FOR_RECORD 64

static uint32_t *purge_count(const struct store_handle *store, const struct key *key) {
    struct shared_state *shared = store->arena.shared;
    return &shared->purges[index_hash(&store->arena, key) % COUNT_OF(shared->purges)];
}

purge_stamp_t store_purge_stamp(const struct store_handle *store, const struct key *key) {
    return (purge_stamp_t){load_acquire(purge_count(store, key)), prefix_log_count(&store->arena)};
}

void store_prefetch_purge_stamp(const struct store_handle *store, const struct key *key) {
    prefetch(purge_count(store, key));
}

bool store_is_stamp_stale(const struct store_handle *store, purge_stamp_t stamp,
                          const struct key *key, struct text url, uint64_t namespace_id) {
    return load_acquire(purge_count(store, key)) != stamp.of_key ||
           prefix_log_covers(&store->arena, stamp.of_prefixes, url, namespace_id);
}

static uint32_t *purge_note(const struct store_handle *store, const struct key *key) {
    struct shared_state *shared = store->arena.shared;
    return &shared->purged[key->words[0] % COUNT_OF(shared->purged)];
}

static void note_purged(const struct store_handle *store, const struct key *key) {
    store_relaxed(purge_note(store, key), key->words[1] | 1);
}

bool store_was_purged(const struct store_handle *store, const struct key *key) {
    return load_relaxed(purge_note(store, key)) == (key->words[1] | 1);
}

void store_forget_purge(const struct store_handle *store, const struct key *key) {
    if (store_was_purged(store, key))
        store_relaxed(purge_note(store, key), 0);
}

unsigned store_purge(struct store_handle *store, const struct key *key, struct text url,
                     uint64_t namespace_id) {
    struct search search = store_search(store, key, url);
    unsigned removed = 0;
    note_purged(store, key);
    __atomic_add_fetch(purge_count(store, key), 1, __ATOMIC_SEQ_CST);
    for (const struct object *object; (object = store_next(store, &search)) != NULL;) {
        if (namespace_id != ANY_NAMESPACE && object->namespace_id != namespace_id)
            continue;
        if (store_remove(store, object))
            removed++;
        else
            search.probe.next--; /* it was moved or refreshed in its slot just now */
    }
    return removed;
}

bool store_sweep(struct store_handle *store, struct sweep *sweep, const struct rules *rules,
                 const struct url *prefix, uint64_t namespace_id, wall_t now) {
    const struct arena *arena = &store->arena;
    if (sweep->slot == 0 && now != 0)
        prefix_log_add(arena, rules, prefix, namespace_id, now);
    for (uint64_t work = 0; work < SWEEP_WORK && sweep->slot < index_extent(arena); work++) {
        const struct object *object = as_object(index_record_in(arena, sweep->slot));
        work += object != NULL ? SWEEP_WORK_FOR_RECORD : 0;
        if (object == NULL || object->record.kind != RECORD_OBJECT ||
            (namespace_id != ANY_NAMESPACE && object->namespace_id != namespace_id) ||
            (prefix != NULL && !prefix_covers(rules, prefix, object_url(object)))) {
            sweep->slot++;
        } else { /* and the slot is looked at again, as the object may just have moved */
            note_purged(store, &object->record.key);
            sweep->removed += store_remove(store, object);
        }
    }
    return sweep->slot == index_extent(arena);
}
