#include "dataplane/proxy/layers.h"

#include "dataplane/proxy/common/pinning.h"
#include "dataplane/proxy/transaction/burst.h"

#define REQUESTS_LEAST_SHARE 256 /* two HTTP/2 connections' worth */

static void common_init(struct proxy *proxy, struct transports *transports,
                        struct store_handle *store, const struct settings *settings) {
    uint32_t connections = (uint32_t)settings->workers.connections;
    proxy->loop = transports->loop;
    proxy->store = store;
    proxy->stats = transports->stats;
    proxy->accounts = store->arena.site_slots->accounts[store->thread_number];
    proxy->transports = transports;
    proxy->ledger = transports->ledger;
    proxy->settings = settings;
    proxy->hasher.shared = store->arena.shared;
    proxy->hasher.stats = proxy->stats;
    head_buffers_init(&proxy->head_buffers, proxy->ledger, connections);
    pool_init(&proxy->requests, sizeof(struct request), requests_max(connections) + BACKGROUND_MAX);
    ledger_set_limit(proxy->ledger, RESOURCE_requests, requests_max(connections),
                     REQUESTS_LEAST_SHARE);
    pinning_init(proxy);
    waiting_init(&proxy->waiting, proxy->loop, store);
}

void proxy_init(struct proxy_layers *layers, struct transports *transports,
                struct store_handle *store, const struct settings *settings) {
    common_init(&layers->common, transports, store, settings);
    backends_init(&layers->backends, &layers->common);
    probes_init(&layers->probes, &layers->backends);
    layers->transfers.backends = &layers->backends;
    routers_add(&layers->routers, pool_router_init(&layers->pool, &layers->peers.peers));
    routers_add(&layers->routers, peer_router_init(&layers->peers, &layers->common));
    routers_add(&layers->routers, community_router_init(&layers->community, &layers->common));
    routers_add(&layers->routers, overlay_router_init(&layers->overlay, &layers->common));
    fetches_init(&layers->fetches, &layers->probes, &layers->routers);
    transactions_init(&layers->transactions, &layers->fetches);
}

void proxy_destroy(struct proxy_layers *layers) {
    transactions_destroy(&layers->transactions);
    fetches_destroy(&layers->fetches);
    probes_destroy(&layers->probes);
    backends_destroy(&layers->backends);
    pool_destroy(&layers->common.requests);
    head_buffers_destroy(&layers->common.head_buffers);
}

void proxy_reconfigure(struct proxy_layers *layers, const struct settings *settings) {
    backends_reconfigure(&layers->backends, layers->common.settings, settings);
    layers->common.settings = settings;
    hasher_reconfigure(&layers->common.hasher, settings);
    routers_reconfigure(&layers->routers, settings);
    transactions_reconfigure(&layers->transactions);
}

void proxy_follow(struct proxy_layers *layers) {
    resolver_collect(&layers->backends.resolver);
    probes_follow(&layers->probes);
    transfers_follow(&layers->transfers);
    layers->transactions.service.version += routers_follow(&layers->routers);
    transactions_follow(&layers->transactions);
}

bool proxy_run(struct proxy_layers *layers) {
    for (bool any = false;; any = true) {
        waiting_wake_posted(&layers->common.waiting);
        if (!loop_run_tasks(layers->common.loop))
            return any;
        burst_answer(&layers->transactions);
    }
}
