/* Next hops among the configured siblings and parents. */
#pragma once

#include "dataplane/proxy/hop/finder.h"

finder_fn find_by_digest, find_by_icp, find_parent;
step_fn on_await_icp;

/* Once for each miss, before the finders. */
void begin_among_peers(struct request *request);
