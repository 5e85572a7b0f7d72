/* Cutting through: a miss that a deep chain of parents is slow to answer goes to the chain's root
 * as well. Whichever answers first goes on, and the other is reset. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* Call before each look for the response, if the route has a rival. It may change the upstream.
 * Returns when it wants to be called again, or 0. */
tick_t race_run(struct fetch *fetch);
