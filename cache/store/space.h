/* Writing records into the pages that the control plane has lent to a thread area. No call blocks;
 * see handle.h for threads. */
#pragma once

#include "cache/store/handle.h"

/* A new record, filling and not yet in the index, with `header_size` bytes (at most a page) for its
 * structure and room for `length` bytes of body. Only `struct record` and the pages are set.
 * Ownership: the caller gets the record's pins, and drops them with store_unpin_record().
 * Returns:   NULL if the thread area has no page left. */
struct record *record_create(struct store_handle *store, enum record_kind kind,
                             const struct key *key, size_t header_size, uint32_t length);

/* Copies in as much as fits and as the thread area has pages for, and returns how much that was. */
size_t record_append(struct store_handle *store, struct record *record, struct text bytes);

/* Gives it its last state, reports it, and drops its pins. */
void record_finish(struct store_handle *store, struct record *record, enum record_state outcome);

/* In place of record_finish(), for one that has been replaced in the index. */
void record_discard(struct store_handle *store, struct record *record);

/* Counts a new record's whole pages as filled, for a device to fill. The thread area must have
 * them. */
void record_take_whole_pages(struct store_handle *store, struct record *record);

/* Gives `copy`, new and as long as `original` is filled, the same body. Whole pages are shared. */
void record_copy_body(struct store_handle *store, struct record *copy,
                      const struct record *original);

/* Moves a finished record to the thread area's open page and points the index at it.
 * Returns the new record, pinned, or NULL if there is no space or it has left the index. */
struct record *record_move(struct store_handle *store, const struct record *record);
