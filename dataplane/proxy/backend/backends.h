/* What one worker keeps about the servers that it fetches from. Thread: that worker. */
#pragma once

#include "cache/base/random.h"
#include "dataplane/proxy/backend/balance.h"
#include "dataplane/proxy/backend/idle.h"
#include "dataplane/proxy/backend/resolver.h"

struct backends {
    struct proxy *proxy;
    struct permits permits;
    struct idle_pool idle;
    struct resolver resolver;
    struct random random;
    struct server_loads loads;
    /* By a site's slot, and by a hash of any other origin's name. */
    struct retry_budget site_budgets[SITE_SLOTS], name_budgets[4096];
    struct tls_refusal {
        struct endpoint node;
        tick_t until;
    } tls_refusals[1024]; /* by a hash of the node */
};

/* Squid, an older Umbel, or one without our operator's identity is not tried again for so long. */
#define TLS_REFUSAL_LASTS (5 * SECOND)

static inline struct tls_refusal *tls_refusal_for(struct backends *backends,
                                                  const struct endpoint *node) {
    return RING_AT(backends->tls_refusals, transports_hash(backends->proxy->transports, node));
}

static inline void note_refused_tls(struct backends *backends, const struct endpoint *node) {
    backends->proxy->stats->tls_node_failures++;
    *tls_refusal_for(backends, node) =
        (struct tls_refusal){*node, backends->proxy->loop->now + TLS_REFUSAL_LASTS};
}

static inline bool has_refused_tls(struct backends *backends, const struct endpoint *node) {
    const struct tls_refusal *refusal = tls_refusal_for(backends, node);
    return backends->proxy->loop->now < refusal->until && endpoint_equal(&refusal->node, node);
}

static inline void backends_init(struct backends *backends, struct proxy *proxy) {
    backends->proxy = proxy;
    backends->random.state =
        mix(&proxy->store->arena.header->seed, proxy->store->thread_number, proxy->loop->now);
    permits_init(&backends->permits, proxy);
    idle_pool_init(&backends->idle, &backends->permits);
    resolver_init(&backends->resolver, proxy->loop, proxy->store, proxy->ledger);
}

/* DNS answers are kept unless the servers have changed, and idle connections unless a limit on them
 * has. */
static inline void backends_reconfigure(struct backends *backends, const struct settings *before,
                                        const struct settings *after) {
    const struct server_list *a = &before->dns.servers, *b = &after->dns.servers;
    bool are_same = a->count == b->count;
    for (uint32_t i = 0; are_same && i < a->count; i++)
        are_same = endpoint_equal(&a->each[i], &b->each[i]);
    if (!are_same)
        resolver_forget(&backends->resolver);
    if (connection_limits_of(before) != connection_limits_of(after))
        idle_close_all(&backends->idle);
}

static inline void backends_destroy(struct backends *backends) {
    resolver_destroy(&backends->resolver);
    idle_pool_destroy(&backends->idle);
    permits_destroy(&backends->permits);
}
