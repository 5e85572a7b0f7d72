/* Fetching a page's resources before the browser asks for them. It asks only holders, and only for
 * shareable objects that they have stored. So an origin sees no request that no client made. */
#pragma once

#include "control/overlay/group_lookup.h"

/* Starts downloads for more entries of the page's manifest. Returns whether any are left. */
bool preload_some(struct overlay *overlay, struct group_lookup *lookup);
