#include "cache/store/index.h"

struct record *index_find_slice(const struct arena *arena, uint64_t body_id, uint64_t number) {
    struct key key = slice_key(body_id, number);
    struct index_probe probe = index_probe(arena, &key);
    return index_next(arena, &probe, &key, RECORD_SLICE);
}

bool index_contains(const struct arena *arena, const struct record *record) {
    struct index_probe probe = index_probe(arena, &record->key);
    const struct record *found;
    while ((found = index_next_candidate(arena, &probe)) != NULL && found != record)
        continue;
    return found != NULL;
}

/* NULL stands for an empty slot. */
static bool exchange(const struct arena *arena, const struct key *key, const struct record *from,
                     const struct record *to) {
    struct index_probe probe = index_probe(arena, key);
    uint64_t before = from != NULL ? probe.tag | record_ref(arena, from) : 0;
    uint64_t after = to != NULL ? probe.tag | record_ref(arena, to) : 0;
    for (uint64_t *slot = probe.next; slot < probe.end; slot++)
        if (load_relaxed(slot) == before && __sync_bool_compare_and_swap(slot, before, after))
            return true;
    return false;
}

bool index_insert(const struct arena *arena, const struct record *record) {
    return exchange(arena, &record->key, NULL, record);
}

bool index_remove(const struct arena *arena, const struct record *old) {
    return exchange(arena, &old->key, old, NULL);
}

bool index_replace(const struct arena *arena, const struct record *old,
                   const struct record *replacement) {
    return exchange(arena, &old->key, old, replacement);
}
