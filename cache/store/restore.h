/* Putting into the store what has been read from a disk, or pushed by multicast. It never displaces
 * an object, which could only be as new or newer. No call blocks; see handle.h for threads. */
#pragma once

#include "cache/store/fill.h"

/* Each is false if memory has that variant already, or has no room. */
bool restore_small(struct store_handle *store, const struct object_spec *spec, struct text body,
                   fetch_time_t fetch_time);
bool restore_sparse(struct store_handle *store, const struct object_spec *spec,
                    fetch_time_t fetch_time);

/* Its slices follow in order, by restore_next_slice(), and then fill_end(). */
bool restore_begin(struct store_handle *store, struct fill *fill, const struct object_spec *spec,
                   fetch_time_t fetch_time);

/* A slice to read into: pinned, not in the index, and counted as filled but for its tail. The
 * thread area must have been lent its pages and two more. The caller ends with one of the three
 * calls below. */
struct record *slice_to_restore(struct store_handle *store, const struct key *key, uint32_t length);

/* Each is false if the index is full. */
bool restore_slice(struct store_handle *store, struct record *slice, uint16_t partition);
bool restore_next_slice(struct store_handle *store, struct fill *fill, struct record *slice);
void discard_slice(struct store_handle *store, struct record *slice);
