/* Next hops in the community: a child that the parent names, or the parent itself. */
#pragma once

#include "dataplane/community/community.h"
#include "dataplane/proxy/route/router.h"

struct community_router {
    struct router router;
    struct community community;
};

/* It starts zeroed. */
struct router *community_router_init(struct community_router *router, struct proxy *proxy);
