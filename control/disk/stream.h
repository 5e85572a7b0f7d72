/* Reading back a whole body a slice at a time, ahead of its readers. */
#pragma once

#include "control/disk/retrieval.h"

/* For an object that is of no use without its slices. It enters the store with its first
 * slice, as a fill that readers follow, and is abandoned like any other if the rest cannot be had.
 * `began` is called once, from a later tick, with whether it has entered. False if it cannot. */
bool stream_start(struct tier *tier, const struct row_ref *head, struct text record,
                  void (*began)(void *context, bool entered), void *context);
void streams_tick(struct tier *tier);
void streams_destroy(struct list *streams);
