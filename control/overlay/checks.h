/* Checking a holder's entry against the origin. The request that wanted it asks the origin too,
 * and reports the answer. What that leaves in the store is then compared with the entry. */
#pragma once

#include "control/overlay/manifest.h"

#define CHECKS_MAX 256

struct overlay;

struct checks {
    uint64_t seed;
    size_t count;
    struct origin_check {
        struct manifest *manifest;
        const struct manifest_entry *entry;
        tick_t began_at;
        bool awaits_body; /* which the origin is sending */
    } each[CHECKS_MAX];
};

/* With the probability overlay.check, and the same each time for one entry of one manifest. */
bool is_drawn_for_check(const struct overlay *overlay, const struct manifest *manifest,
                        const struct manifest_entry *entry);
void origin_check_begin(struct overlay *overlay, struct manifest *manifest,
                        const struct manifest_entry *entry);
void checks_tick(struct overlay *overlay);
void checks_clear(struct overlay *overlay);
