/* The overlay as a next hop. The control plane finds holders, and has the object brought into the
 * store. The fetch only waits for that. */
#pragma once

#include "cache/overlay/shared.h"
#include "dataplane/proxy/common/tickets.h"
#include "dataplane/proxy/route/router.h"

struct overlay_router {
    struct router router;
    struct proxy *proxy;
    uint32_t skips;
    struct tickets tickets;
};

/* It starts zeroed. */
struct router *overlay_router_init(struct overlay_router *router, struct proxy *proxy);
