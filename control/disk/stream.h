/* Reading back a whole body a slice at a time, ahead of its readers. */
#pragma once

#include "control/disk/retrieval.h"

/* Starts reading an object whose slices are bound to it. The object enters the store with its first
 * slice, as a fill that readers follow. The fill is abandoned if a later slice cannot be read.
 *
 * Returns false if the object is too large or a slice is missing. Otherwise a later tick calls
 * `began` once, with whether the object entered the store. */
bool stream_start(struct tier *tier, const struct row_ref *head, struct text record,
                  void (*began)(void *context, bool entered), void *context);
void streams_tick(struct tier *tier);
void streams_destroy(struct list *streams);
