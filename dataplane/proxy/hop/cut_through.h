/* A miss that a deep chain of parents is slow to answer goes to its root as well. Whichever begins
 * to answer first goes on, and the other is reset. */
#pragma once

#include "dataplane/proxy/steps.h"

/* Before each look for the answer; it may change the upstream. Returns how long after the request
 * it wants to be called again. */
tick_t run_race(struct request *request);
void end_race(struct request *request);
