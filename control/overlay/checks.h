/* Checking a holder's manifest entry against the origin. The client request that wanted the object
 * also asks the origin, and reports the answer. The check then compares what was stored with the
 * entry. */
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
        bool awaits_body; /* the origin is still sending it */
    } each[CHECKS_MAX];
};

/* True with probability overlay.check. One entry of one manifest always gets the same answer. */
bool is_drawn_for_check(const struct overlay *overlay, const struct manifest *manifest,
                        const struct manifest_entry *entry);
void origin_check_begin(struct overlay *overlay, struct manifest *manifest,
                        const struct manifest_entry *entry);
void checks_tick(struct overlay *overlay);
void checks_clear(struct overlay *overlay);
