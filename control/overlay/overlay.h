/* This node's part in the overlay (Černý et al., "Cooperative Web Cache").
 *
 * A file calls only files on later lines, or to its right:
 *
 *     driver      setup.c overlay.c
 *     a miss      queries.c race.c manifest_fetch.c preload.c download.c download_store.c
 *                 anycast.c
 *     our offer   publishing.c review.c groups.c own_manifest.c body_hashes.c
 *     validity    checks.c invalidation.c
 *     shared      group_lookup.c holder_requests.c holders.c manifest.c messages.c dht_process.c
 *
 * All its state is soft: the node learns it again after a restart. Thread: the control plane's. */
#pragma once

#include "control/overlay/overlay_state.h"

/* The overlay stays off until overlay_start(). */
struct overlay *overlay_create(struct reclaimer *reclaimer, const struct settings *settings,
                               uint64_t seed);
void overlay_destroy(struct overlay *overlay);

/* The DHT's parameters for this identity and these settings. */
struct dht_setup overlay_dht_setup(const struct identity *identity,
                                   const struct overlay_settings *settings);

/* Takes ownership of `dht`. The caller must first fill in `overlay->credentials`. */
void overlay_start(struct overlay *overlay, struct dht *dht);
void overlay_stop(struct overlay *overlay);

/* Does a bounded amount of work. Returns whether it wants the next tick soon. */
bool overlay_tick(struct overlay *overlay, tick_t now, wall_t wall);
