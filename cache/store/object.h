/* Making an object from its spec, for this folder only. See handle.h for threads. */
#pragma once

#include "cache/store/fill.h"
#include "cache/store/space.h"

/* Whether its URL, variant, head and optional fields fit a page, as they must. */
bool object_fits(const struct object_spec *spec);

/* Pinned, filling and not yet in the index; NULL if there is no space. */
struct object *object_create(struct store_handle *store, const struct object_spec *spec,
                             uint32_t own_length);

/* False if the index is full, or the key has been purged since the response was asked for. */
bool object_publish(struct store_handle *store, const struct object *object,
                    const struct object_spec *spec);

/* Sets `body_sum`, once the body is complete. */
void object_sum_body(const struct store_handle *store, struct object *object);
