/* The one place where a request's next hop is chosen. Each way is tried if those before it are of
 * no use, and the origin is last. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_route;

static inline bool is_direct(const struct request *request) {
    return request->routing.hop == HOP_DIRECT;
}

/* For more of an object, which whoever gave the last part may have too. */
void route_afresh(struct request *request);

/* NULL unless the hop is to a peer that is still in the configuration. */
struct cache_peer *peer_in_use(struct request *request);

/* Whether the request could go elsewhere, if the peer that it has gone to is of no use. */
bool may_fall_through(const struct request *request);
enum step fall_through(struct request *request, bool peer_failed);
