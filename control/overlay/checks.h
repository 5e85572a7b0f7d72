/* Checking a holder's article against the origin. The request that wanted it asks the origin, as it
 * would for anything stale or absent. What that leaves in the store is then compared with it. */
#pragma once

#include "control/overlay/manifest.h"
#include "control/replacement/ledger.h"

#define CHECKS_MAX 256

struct overlay;

struct checks {
    struct watcher watcher;
    size_t count;
    struct origin_check {
        struct manifest *manifest;
        const struct article *article;
        tick_t began_at, removed_at; /* the latter is of our stale copy, and 0 while it stays */
    } each[CHECKS_MAX];
    tick_t looked_at;
};

void checks_init(struct overlay *overlay);
void checks_tick(struct overlay *overlay);
void checks_clear(struct overlay *overlay);
void origin_check_begin(struct overlay *overlay, struct manifest *manifest,
                        const struct article *article);
