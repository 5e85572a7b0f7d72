/* Putting a download's verified slices into the store. */
#pragma once

#include "control/overlay/download.h"

enum slice_outcome { SLICE_STORED, SLICE_MUST_WAIT, SLICE_REFUSED };

/* Whether the entry's slices are those of the sparse object. */
bool is_body_of(const struct manifest_entry *entry, const struct object *object);

/* If the store has the object, or is filling it: adds to it if it is the same sparse body, and
 * otherwise ends the download. */
void download_use_existing(struct overlay *overlay, struct download *download, uint64_t body_id);
enum slice_outcome download_store_slice(struct overlay *overlay, struct download *download,
                                        uint64_t slice, struct text bytes);
