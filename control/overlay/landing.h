/* Putting a haul's verified slices into the store. */
#pragma once

#include "control/overlay/haul.h"

enum landing { LANDED, LANDING_WAITS, LANDING_REFUSED };

/* Whether the article's slices are those of the sparse object. */
bool is_body_of(const struct article *article, const struct object *object);

/* Sees whether the store has, or is getting, its object already. */
void haul_adopt_rival(struct overlay *overlay, struct haul *haul, uint64_t body_id);
enum landing land_slice(struct overlay *overlay, struct haul *haul, uint64_t slice,
                        struct text bytes);
