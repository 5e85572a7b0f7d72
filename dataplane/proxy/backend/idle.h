/* Connections to origins and peers that are waiting for another request. Thread: one worker. */
#pragma once

#include "dataplane/proxy/backend/permits.h"
#include "dataplane/transport/secure.h"

#define IDLE_BUCKETS 4096

struct idle_pool {
    struct proxy *proxy;
    struct permits *permits;
    struct pool entries;
    struct list by_age;
    struct list buckets[IDLE_BUCKETS];
};

void idle_pool_init(struct idle_pool *pool, struct permits *permits);
void idle_pool_destroy(struct idle_pool *pool);

/* The most recently used connection to `server`, if it has been idle for under `idle_max`. It is
 * then `owner`'s, and so is its permit, if it has one. */
struct transport idle_take(struct idle_pool *pool, const struct endpoint *server,
                           struct security security, tick_t idle_max, struct payer payer,
                           struct task *owner, struct permit *permit);

/* Takes over a connection that can carry another request, with its permit. */
void idle_keep(struct idle_pool *pool, struct transport transport, struct permit *permit);

void idle_close_all(struct idle_pool *pool);
