/* This node's part in the overlay (Černý et al., "Cooperative Web Cache").
 *
 *     a miss       queries.c > lookup.c > anycast.c > download.c > requests.c > landing.c
 *     a page       also preload.c
 *     what is held groups.c > review.c > publishing.c
 *     validity     checks.c, invalidation.c
 *
 * All that it knows is soft, and is found out again after a restart. Thread: the control plane's.
 */
#pragma once

#include "control/overlay/overlay_state.h"

/* It takes no part until it is started. */
struct overlay *overlay_create(struct keeper *keeper, const struct settings *settings,
                               uint64_t seed);
void overlay_destroy(struct overlay *overlay);

/* What a table needs to be this identity's, in the overlay of these settings. */
struct dht_setup overlay_dht_setup(const struct identity *identity,
                                   const struct overlay_settings *settings);

/* It takes over the table, and reads `credentials`, which the caller has filled in. */
void overlay_start(struct overlay *overlay, struct dht *dht);
void overlay_stop(struct overlay *overlay);

/* Does a bounded amount of work. Returns whether it wants the next tick soon. */
bool overlay_tick(struct overlay *overlay, tick_t now, wall_t wall);
