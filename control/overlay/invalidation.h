/* Purging at every member. All members listen to one DHT topic, where a message lasts ten minutes.
 * Each also remembers the invalidations, to refuse old copies from a holder that missed one. */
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
        enum delivery_state delivery; /* only for those that we sent */
        struct key key;
        struct text url; /* from malloc() */
    } each[INVALIDATIONS_REMEMBERED];
    uint64_t count, swept; /* how many have been added, and how many swept */
    struct sweep sweep;
};

struct overlay;

/* Tells all members of a purge that was already done here. `url` is a stored URL, or a prefix that
 * ends in '*'. Sets `number` for invalidation_delivery(). False if it could not be sent. */
bool invalidate_everywhere(struct overlay *overlay, struct text url, bool is_prefix,
                           wall_t born_before, uint64_t *number);
enum delivery_state invalidation_delivery(const struct overlay *overlay, uint64_t number);

/* Remembers a local purge by prefix, so that a download from a holder does not undo it. */
void invalidate_prefix_here(struct overlay *overlay, struct text prefix);

bool is_invalidated(const struct overlay *overlay, const struct manifest *manifest,
                    const struct manifest_entry *entry);

/* Puts the next revocation that is new to the overlay on the same topic. */
void tell_revocations(struct overlay *overlay);

void invalidations_hear(struct overlay *overlay, const struct dht_event *event);

/* Returns whether a sweep is under way. */
bool invalidations_tick(struct overlay *overlay);
void invalidations_destroy(struct invalidations *invalidations);
