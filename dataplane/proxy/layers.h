/* One worker's HTTP proxy, put together. Each layer includes only those below it:
 *
 *     transaction/  one client request: admit, look up, deliver
 *     fetch/        one exchange with the next hop, which fills or validates one object
 *     route/        choosing that hop
 *     backend/      names of servers, their health, and connections to them
 *     common/       what all of these use
 *
 * Thread: that worker. */
#pragma once

#include "dataplane/proxy/backend/transfers.h"
#include "dataplane/proxy/route/community.h"
#include "dataplane/proxy/route/overlay.h"
#include "dataplane/proxy/route/peers.h"
#include "dataplane/proxy/route/pool.h"
#include "dataplane/proxy/transaction/transactions.h"

struct proxy_layers {
    struct proxy common;
    struct backends backends;
    struct probes probes;
    struct transfers transfers;
    struct routers routers;
    struct pool_router pool;
    struct peer_router peers;
    struct community_router community;
    struct overlay_router overlay;
    struct fetches fetches;
    struct transactions transactions;
};

/* `layers` starts zeroed. Call proxy_reconfigure() next. */
void proxy_init(struct proxy_layers *layers, struct transports *transports,
                struct store_handle *store, const struct settings *settings);
void proxy_destroy(struct proxy_layers *layers);

/* The last settings are still valid during the call, and these until the next one. */
void proxy_reconfigure(struct proxy_layers *layers, const struct settings *settings);

/* Between bursts, takes up whatever the control plane has changed, answered or asked. */
void proxy_follow(struct proxy_layers *layers);

/* Runs every task that is ready, and those that they wake. Returns whether there were any. */
bool proxy_run(struct proxy_layers *layers);
