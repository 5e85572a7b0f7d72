/* Fetching a page's resources before the browser asks for them. Only holders are asked, and only
 * for what they have stored as fit for anybody. So an origin sees no request that no client made.
 */
#pragma once

#include "control/overlay/group_lookup.h"

/* Starts on more of the page's index. Returns whether any of it is left. */
bool preload_some(struct overlay *overlay, struct group_lookup *lookup);
