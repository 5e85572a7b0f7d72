/* Finding, publishing and removing objects. No call blocks or allocates; see handle.h for threads.
 */
#pragma once

#include "cache/store/handle.h"

/* Objects under one key: a URL's variants, in every namespace. The oldest makes way for one more.
 */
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

static inline struct search store_search(const struct store_handle *store, const struct key *key,
                                         struct text url) {
    return (struct search){index_probe(&store->arena, key), *key, url};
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
const struct record *store_guess(const struct store_handle *store, const struct search *search);

/* Its metadata and a usual URL. */
static inline void store_prefetch_url(const struct record *guess) {
    for (size_t line = 0; guess != NULL && line < 3; line++)
        prefetch((const char *)guess + line * CACHE_LINE);
}

/* Its metadata, URL and a usual head. */
static inline void store_prefetch_head(const struct store_handle *store,
                                       const struct record *guess) {
    if (guess == NULL)
        return;
    prefetch(store_pin_for(store, guess));
    for (size_t line = 1; line < 8; line++)
        prefetch((const char *)guess + line * CACHE_LINE);
}

/* If the guess, whose head has come by now, is one of several variants: the heads of all. */
static inline void store_prefetch_variants(const struct store_handle *store,
                                           const struct search *search,
                                           const struct record *guess) {
    if (likely(guess == NULL || guess->kind != RECORD_OBJECT || as_object(guess)->variant_len == 0))
        return;
    struct index_probe probe = search->probe;
    while ((guess = index_next_candidate(&store->arena, &probe)) != NULL) {
        prefetch(guess);
        store_prefetch_head(store, guess);
    }
}

/* The next object that is complete or being filled, and not purged; or NULL. Valid until
 * store_quiesce(). */
const struct object *store_next(const struct store_handle *store, struct search *search);

/* Puts a record in the index, beside any others. False, and counted, if it has no room. */
bool store_insert(struct store_handle *store, const struct record *record);

/* Puts an object in the index, in place of any with its URL, namespace and variant. False if the
 * index has no room for it. */
bool store_publish(struct store_handle *store, const struct object *object);

/* Readers that have it open are not disturbed. False if it was already gone. */
bool store_remove(struct store_handle *store, const struct object *object);

/* Also where a refresh or a move has since given its slices a new record. */
bool store_remove_body(struct store_handle *store, const struct object *object);
