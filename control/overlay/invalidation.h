/* Purging at every member. All listen to one topic in the table, which keeps what is said there for
 * ten minutes. What has been heard is also remembered, as a holder may have missed it. */
#pragma once

#include "control/overlay/dht.h"
#include "control/overlay/manifest.h"

#define INVALIDATIONS_REMEMBERED 4096

enum delivery_state { DELIVERY_PENDING, DELIVERY_DONE, DELIVERY_FAILED };

struct invalidations {
    struct invalidation {
        uint64_t sender, stamp;
        wall_t heard, born_before;
        bool is_prefix, needs_sweep;
        enum delivery_state delivery; /* of one of ours */
        struct key key;
        struct text url; /* from malloc() */
    } each[INVALIDATIONS_REMEMBERED];
    uint64_t count, swept; /* how many there have been, and are done with */
    struct sweep sweep;
};

struct overlay;

/* For what has been purged here already: a stored URL, or a prefix that ends in '*'. Gives its
 * number, or false if it could not be sent. */
bool invalidate_everywhere(struct overlay *overlay, struct text url, bool is_prefix,
                           wall_t born_before, uint64_t *number);
enum delivery_state invalidation_delivery(const struct overlay *overlay, uint64_t number);

/* For a purge by prefix at this node alone, which holders' copies must not undo. */
void invalidate_prefix_here(struct overlay *overlay, struct text prefix);

bool is_invalidated(const struct overlay *overlay, const struct manifest *manifest,
                    const struct manifest_entry *entry);

void invalidations_hear(struct overlay *overlay, const struct dht_event *event);

/* Returns whether a sweep is under way. */
bool invalidations_tick(struct overlay *overlay);
void invalidations_destroy(struct invalidations *invalidations);
