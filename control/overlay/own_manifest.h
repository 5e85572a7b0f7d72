/* Keeping this node's manifest for a group in the store, from where the workers serve it. */
#pragma once

#include "control/overlay/groups.h"

/* Signs and stores a manifest, in place of the previous one. False if it does not fit. The caller
 * has borrowed the pages. */
bool group_store_manifest(struct overlay *overlay, struct overlay_group *group,
                          struct text entries);
void group_drop_manifest(struct overlay *overlay, struct overlay_group *group);
