#include "dataplane/proxy/transaction/transactions.h"

#include "cache/purge/shared.h"
#include "dataplane/proxy/transaction/burst.h"
#include "dataplane/proxy/transaction/limiting.h"
#include "dataplane/proxy/transaction/pins.h"
#include "dataplane/proxy/transaction/prefetch.h"
#include "dataplane/proxy/transaction/sampling.h"

/* A TLS listener treats the names that it relays as an sni listener would. */
static const struct listener *listener_for(const struct settings *settings,
                                           const struct session *session, uint16_t port) {
    static const struct listener relay = {.mode = MODE_SNI};
    const struct listener *listener = listener_on(settings, port);
    return listener != NULL && listener->tls && session->ops->is_relay ? &relay : listener;
}

static void heed_identity(const struct transactions *all, uint64_t node,
                          struct access_rights *rights) {
    if (is_revoked_id(all->proxy->store->arena.trust, node))
        *rights = (struct access_rights){.listener = rights->listener, .version = rights->version};
    else
        rights->is_proved = rights->is_peer = true;
}

static void check_access(struct http_service *service, struct session *session) {
    struct transactions *all = CONTAINER_OF(service, struct transactions, service);
    struct session_ends ends = session->ops->ends(session);
    session->rights = (struct access_rights){
        .listener = listener_for(service->settings, session, ends.server->port),
        .version = service->version,
        .is_client =
            prefix_list_contains(&service->settings->access.clients, &ends.client->address),
    };
    session->rights.is_guest = service->settings->sites.has_guests &&
                               session->rights.listener != NULL &&
                               session->rights.listener->mode == MODE_SITES;
    routers_identify(all->routers, &ends.client->address, &session->rights);
    if (transport_exists(ends.transport) && transport_node(ends.transport) != 0)
        heed_identity(all, transport_node(ends.transport), &session->rights);
    bool *wants_tables = &all->proxy->store->arena.shared->wants_field_tables;
    if (session->ops->wants_field_tables && !load_relaxed(wants_tables))
        store_relaxed(wants_tables, true);
}

void transactions_init(struct transactions *transactions, struct fetches *fetches) {
    struct proxy *proxy = fetches->proxy;
    transactions->service.check_access = check_access;
    transactions->service.offer = burst_offer;
    transactions->proxy = proxy;
    transactions->fetches = fetches;
    transactions->routers = fetches->routers;
    transactions->promotions.loop = proxy->loop;
    transactions->promotions.store = proxy->store;
    pool_init(&transactions->pool, sizeof(struct transaction),
              requests_max((uint32_t)proxy->settings->workers.connections) + PREFETCHES_MAX);
    list_init(&transactions->pinning);
    log_space_init(&transactions->log_space, proxy->ledger, &proxy->store->area->log_ring);
    ledger_set_limit(proxy->ledger, RESOURCE_disk_reads, DISK_WAITS_MAX, DISK_WAITS_LEAST_SHARE);
}

void transactions_reconfigure(struct transactions *transactions) {
    const struct settings *settings = transactions->proxy->settings;
    struct builder out = BUILDER_ON(transactions->cache_status_room);
    /* A token must start with a letter (RFC 8941). */
    put_format(&out, is_letter(settings->name[0]) ? "Cache-Status: %s; " : "Cache-Status: \"%s\"; ",
               settings->name);
    transactions->cache_status = built(&out);
    put(&out, TEXT("hit\r\n"));
    transactions->cache_status_of_hit = built(&out);
    sampling_reconfigure(&transactions->sampling, settings,
                         transactions->proxy->store->arena.worker_count);
    limiting_reconfigure(&transactions->limiting, settings);
    transactions->service.settings = settings;
    transactions->service.version++;
}

void transactions_destroy(struct transactions *transactions) {
    log_space_destroy(&transactions->log_space);
    pool_destroy(&transactions->pool);
}

void transactions_follow(struct transactions *transactions) {
    transactions->service.is_draining =
        transactions->proxy->transports->is_closed ||
        load_relaxed(&transactions->proxy->store->arena.shared->is_draining);
    uint32_t revocations = load_relaxed(&transactions->proxy->store->arena.trust->revoked_count);
    transactions->service.version += revocations != transactions->revocations_seen;
    transactions->revocations_seen = revocations;
    transactions->may_lack_purges =
        may_lack_purges(&transactions->proxy->store->arena, transactions->proxy->settings);
    promotions_collect(&transactions->promotions);
    prefetches_follow(transactions);
    pins_review(transactions);
    log_space_follow(&transactions->log_space);
}
