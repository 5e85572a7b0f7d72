/* What fill.c and restore.c share. */
#pragma once

#include "cache/store/fill.h"
#include "cache/store/space.h"

size_t object_header_size(const struct object_spec *spec);

/* Pinned, filling and not yet in the index; NULL if there is no space. */
struct object *object_create(struct view *view, const struct object_spec *spec,
                             uint32_t own_length);

/* False if the index is full, or the key has been purged since the response was asked for. */
bool object_publish(struct view *view, const struct object *object, const struct object_spec *spec);

void object_sum_body(const struct view *view, struct object *object);

/* Reports it, and drops its pins. */
void record_finish(struct view *view, struct record *record, enum record_state outcome);
