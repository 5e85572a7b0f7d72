/* What each way to find a next hop other than the origin gives to hop.c, and gets from it. */
#pragma once

#include "dataplane/proxy/hop/hop.h"

/* False if it has nothing more to offer. Else `*step` has taken a hop, or begun to ask for one. */
typedef bool finder_fn(struct request *request, enum step *step);

bool suits_siblings(const struct request *request);
bool suits_parents(const struct request *request);

static inline bool must_use_parent(const struct request *request) {
    return request->proxy->settings->origins.never_direct && request->listener.mode != MODE_REVERSE;
}

/* Before a parent is asked to fetch: true if the origin's name is first to be resolved, to see that
 * we may contact it. */
bool screen_first(struct request *request, enum step *step);

/* Returns true. */
bool take_hop(struct request *request, const struct endpoint *to, enum hop hop, enum step *step);
