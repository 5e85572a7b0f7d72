/* Next hops among the configured siblings and parents, found by their digests or by ICP. */
#pragma once

#include "dataplane/peers/icp.h"
#include "dataplane/proxy/route/router.h"

struct peer_router {
    struct router router;
    struct peers peers;
    struct icp icp;
};

/* It starts zeroed. */
struct router *peer_router_init(struct peer_router *router, struct proxy *proxy);
