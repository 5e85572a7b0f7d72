/* Fetching a group's manifests from its holders. Once a page's manifest has arrived, this also
 * drives the preloading of its resources. */
#pragma once

#include "control/overlay/group_lookup.h"

/* Asks for one more manifest, and keeps trying until `until`. False if no other can be fetched. */
bool manifest_fetch_want(struct overlay *overlay, struct group_lookup *lookup, tick_t until);

/* Whether a holder has begun to send a manifest. */
bool manifest_fetch_is_receiving(const struct group_lookup *lookup);

void manifest_fetch_tick(struct overlay *overlay);
