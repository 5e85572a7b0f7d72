/* The hashes of the slices of each body that a group offers. They are kept between reviews, so
 * that each slice is hashed once. */
#pragma once

#include "control/overlay/groups.h"

struct body_hashes {
    struct link link;
    uint64_t id;     /* identifies the body */
    uint64_t cursor; /* the next slice to hash in this review */
    bool is_in_use;
    struct blake hashes[]; /* one for each slice; zero until computed */
};

/* Finds the group's hashes for the object's body, or adds an empty set. */
struct body_hashes *body_hashes_for(const struct overlay *overlay, struct overlay_group *group,
                                    const struct object *object);

/* Hashes the slices that are in memory. False if this tick's budget ran out first. */
bool body_hashes_compute(struct overlay *overlay, struct body_hashes *body,
                         const struct object *object);

bool body_is_hashed_and_held(const struct store_handle *store, const struct body_hashes *body,
                             const struct object *object);

/* Ends a review: frees the hashes that it did not use, and resets the rest for the next. */
void body_hashes_drop_unused(struct overlay_group *group);
void body_hashes_drop_all(struct overlay_group *group);
