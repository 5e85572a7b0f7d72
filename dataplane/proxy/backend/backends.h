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
static inline void backends_reconfigure(struct backends *backends, const struct settings *old,
                                        const struct settings *new) {
    if (memcmp(&old->dns.servers, &new->dns.servers, sizeof new->dns.servers) != 0)
        resolver_forget(&backends->resolver);
}

static inline void backends_destroy(struct backends *backends) {
    idle_pool_destroy(&backends->idle);
}
