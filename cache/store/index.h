/* The lock-free map from keys to records.
 *
 * A slot is one word: 24 bits of the key's hash and a ref. A key's records lie in a window of four
 * cache lines, nearly always in the first. Every change is one compare-and-swap and entries never
 * move, so any thread may read or write, and a process may die at any instruction. */
#pragma once

#include "cache/store/record.h"

struct index_probe {
    uint64_t *next, *end;
    uint64_t tag;
};

static inline uint64_t index_hash(const struct arena *arena, const struct key *key) {
    return mix(&arena->header->seed, key->halves[0], key->halves[1]);
}

static inline struct index_probe index_probe(const struct arena *arena, const struct key *key) {
    const uint64_t per_line = CACHE_LINE / sizeof *arena->slots;
    uint64_t hash = index_hash(arena, key);
    uint64_t line = (uint64_t)((unsigned __int128)hash * (arena->slot_count / per_line) >> 64);
    uint64_t *first = arena->slots + line * per_line;
    return (struct index_probe){first, first + INDEX_WINDOW, hash << REF_BITS};
}

/* The next record whose tag matches, without touching the record; NULL at the window's end. */
static inline struct record *index_next_candidate(const struct arena *arena,
                                                  struct index_probe *probe) {
    while (probe->next < probe->end) {
        uint64_t slot = load_acquire(probe->next++);
        if ((slot & ~REF_MASK) == probe->tag && slot != 0)
            return record_at(arena, slot & REF_MASK);
    }
    return NULL;
}

static inline struct record *index_next(const struct arena *arena, struct index_probe *probe,
                                        const struct key *key, enum record_kind kind) {
    struct record *record;
    while ((record = index_next_candidate(arena, probe)) != NULL)
        if (key_equal(&record->key, key) && record->kind == kind)
            break;
    return record;
}

/* Slots are counted from 0 to index_extent(), for a walk of the whole index. */
static inline uint64_t index_extent(const struct arena *arena) {
    return arena->slot_count + INDEX_WINDOW;
}

static inline struct record *index_record_in(const struct arena *arena, uint64_t slot) {
    ref_t ref = load_acquire(&arena->slots[slot]) & REF_MASK;
    return ref != 0 ? record_at(arena, ref) : NULL;
}

struct record *index_find_slice(const struct arena *arena, uint64_t body_id, uint64_t number);
bool index_contains(const struct arena *arena, const struct record *record);

/* False if the key's window is full. */
bool index_insert(const struct arena *arena, const struct record *record);

/* Each is false if `old` was no longer there. `replacement` has the same key. */
bool index_remove(const struct arena *arena, const struct record *old);
bool index_replace(const struct arena *arena, const struct record *old,
                   const struct record *replacement);
