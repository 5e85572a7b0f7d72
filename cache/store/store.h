/* Finding, publishing and removing objects. No call blocks or allocates; see view.h for threads. */
#pragma once

#include "cache/store/view.h"

/* Objects under one key: a URL's variants, in every realm. The oldest makes way for one more. */
#define VARIANTS_MAX 8

/* A response that does not vary answers every request, so it and variants exclude each other. */
static inline bool variants_exclude(struct text a, struct text b) {
    return a.len == 0 || b.len == 0 || text_equal(a, b);
}

/* Walks the objects stored for one URL. */
struct search {
    struct index_probe probe;
    struct key key;
    struct text url;
};

static inline struct search store_search(const struct view *view, const struct key *key,
                                         struct text url) {
    return (struct search){index_probe(&view->arena, key), *key, url};
}

/* A burst calls each of these for all of its searches in turn, so that the misses overlap. */
static inline void store_prefetch_slots(const struct search *search) {
    prefetch(search->probe.next);
}

/* Instead, where misses are usual: they read all of it. */
static inline void store_prefetch_window(const struct search *search) {
    for (size_t slot = 0; slot < INDEX_WINDOW; slot += CACHE_LINE / sizeof(uint64_t))
        prefetch(search->probe.next + slot);
}

/* The record that the search is likely to find, untouched; or NULL. */
const struct record *store_guess(const struct view *view, const struct search *search);

/* Its metadata and a usual URL. */
static inline void store_prefetch_url(const struct record *guess) {
    for (size_t line = 0; guess != NULL && line < 3; line++)
        prefetch((const char *)guess + line * CACHE_LINE);
}

/* Its metadata, URL and a usual head. */
static inline void store_prefetch_head(const struct view *view, const struct record *guess) {
    if (guess == NULL)
        return;
    prefetch(view_pin_for(view, guess));
    for (size_t line = 1; line < 8; line++)
        prefetch((const char *)guess + line * CACHE_LINE);
}

/* The next object that is complete or being filled, or NULL. Valid until view_quiesce(). */
const struct object *store_next(const struct view *view, struct search *search);

/* Puts an object in the index, in place of any with its URL, realm and variant. False if the index
 * has no room for it. */
bool store_publish(struct view *view, const struct object *object);

/* Readers that have it open are not disturbed. False if it was already gone. */
bool store_remove(struct view *view, const struct object *object);

/* Also where a refresh or a move has since given its slices a new record. */
bool store_remove_body(struct view *view, const struct object *object);

/* Changes whenever the key is purged, and now and then when another is. A response that was asked
 * for before a change may be the very one that the purge was meant to remove. */
static inline uint32_t *store_purge_count(const struct view *view, const struct key *key) {
    struct board *board = view->arena.board;
    return &board->purges[mix(&view->arena.header->seed, key->halves[0], key->halves[1]) %
                          COUNT_OF(board->purges)];
}

/* As far as is remembered. A peer may still have what the purge was meant to remove, so it is
 * forgotten only when a new response has been stored. */
bool store_was_purged(const struct view *view, const struct key *key);
void store_forget_purge(const struct view *view, const struct key *key);

#define ANY_REALM UINT64_MAX

/* Removes every variant, and returns how many there were. */
unsigned store_purge(struct view *view, const struct key *key, struct text url, uint64_t realm);

/* A purge of all that a prefix covers, which walks the whole index a piece at a time. */
struct sweep {
    uint64_t slot, removed; /* both start at 0 */
};

/* Returns whether it is done. */
bool store_sweep(struct view *view, struct sweep *sweep, const struct site_rules *rules,
                 const struct url *prefix, uint64_t realm);
