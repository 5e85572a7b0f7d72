/* What one worker keeps about the servers that it fetches from. Thread: that worker. */
#pragma once

#include "dataplane/proxy/backend/idle.h"
#include "dataplane/proxy/backend/resolver.h"

struct backends {
    struct proxy *proxy;
    struct idle_pool idle;
    struct resolver resolver;
};

static inline void backends_init(struct backends *backends, struct proxy *proxy) {
    backends->proxy = proxy;
    idle_pool_init(&backends->idle, proxy);
    resolver_init(&backends->resolver, proxy->loop, proxy->store);
}

/* Idle connections are always kept, and so are DNS answers unless the servers have changed. */
static inline void backends_reconfigure(struct backends *backends, const struct settings *before,
                                        const struct settings *after) {
    const struct server_list *a = &before->dns.servers, *b = &after->dns.servers;
    bool are_same = a->count == b->count;
    for (uint32_t i = 0; are_same && i < a->count; i++)
        are_same = endpoint_equal(&a->each[i], &b->each[i]);
    if (!are_same)
        resolver_forget(&backends->resolver);
}

static inline void backends_destroy(struct backends *backends) {
    idle_pool_destroy(&backends->idle);
}
