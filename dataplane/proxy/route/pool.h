/* Next hops in a pool: the member that owns the object, or the run of it that is wanted. The other
 * members are among the siblings too, whose health and digests serve for both. */
#pragma once

#include "dataplane/peers/peers.h"
#include "dataplane/proxy/route/router.h"

struct pool_router {
    struct router router;
    struct peers *peers;
    tick_t ran_at;
};

/* It starts zeroed. */
struct router *pool_router_init(struct pool_router *router, struct peers *peers);
