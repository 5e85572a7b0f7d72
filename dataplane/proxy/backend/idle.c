#include "dataplane/proxy/backend/idle.h"

#include "dataplane/http/h1/client.h"

/* Whether another worker wants its permit. */
#define LOOK_EVERY (5 * MILLISECOND)

struct idle {
    struct timed_task timed;
    struct link in_bucket, by_age;
    struct idle_pool *pool;
    struct transport transport;
    struct permit permit;
    tick_t since, until;
};

void idle_pool_init(struct idle_pool *pool, struct permits *permits) {
    struct proxy *proxy = pool->proxy = permits->proxy;
    pool->permits = permits;
    pool_init(&pool->entries, sizeof(struct idle), (uint32_t)proxy->settings->workers.connections);
    list_init(&pool->by_age);
    for (size_t i = 0; i < IDLE_BUCKETS; i++)
        list_init(&pool->buckets[i]);
}

void idle_pool_destroy(struct idle_pool *pool) {
    pool_destroy(&pool->entries);
}

static struct list *bucket_for(struct idle_pool *pool, const struct endpoint *server) {
    return &pool->buckets[transports_hash(pool->proxy->transports, server) % IDLE_BUCKETS];
}

static struct transport take_out(struct idle *idle) {
    struct transport transport = idle->transport;
    timed_task_cancel(&idle->timed);
    list_remove(&idle->in_bucket);
    list_remove(&idle->by_age);
    pool_give(&idle->pool->entries, idle);
    return transport;
}

static void close_idle(struct idle *idle) {
    permit_release(idle->pool->permits, &idle->permit, PERMIT_CONNECTION);
    transport_close(take_out(idle));
}

static void set_timer(struct idle *idle) {
    struct loop *loop = idle->timed.loop;
    timer_set(loop, &idle->timed.timer,
              sooner(idle->until, idle->permit.gate != NULL ? loop->now + LOOK_EVERY : 0));
}

static void on_event(struct task *task) {
    struct idle *idle = CONTAINER_OF(task, struct idle, timed.task);
    tick_t now = idle->timed.loop->now;
    if (!h1_is_idle(idle->transport) || now >= idle->until || permit_is_wanted(&idle->permit, now))
        close_idle(idle);
    else
        set_timer(idle);
}

struct transport idle_take(struct idle_pool *pool, const struct endpoint *server,
                           struct security security, tick_t idle_max, struct payer payer,
                           struct task *owner, struct permit *permit) {
    uint64_t identity = security_identity(pool->proxy->transports, security);
    struct list *bucket = bucket_for(pool, server);
    struct idle *idle = LIST_TAIL_ITEM(bucket, struct idle, in_bucket);
    while (idle != NULL &&
           !(endpoint_equal(transport_remote(idle->transport), server) &&
             transport_identity(idle->transport) == identity && h1_is_idle(idle->transport)))
        idle = LIST_BEFORE(bucket, idle, in_bucket);
    if (idle == NULL || pool->proxy->loop->now - idle->since >= idle_max)
        return (struct transport){0};
    transport_set_owner(idle->transport, owner);
    transport_set_payer(idle->transport, payer);
    *permit = idle->permit;
    return take_out(idle);
}

void idle_keep(struct idle_pool *pool, struct transport transport, struct permit *permit) {
    struct loop *loop = pool->proxy->loop;
    const struct settings *settings = pool->proxy->settings;
    struct idle *idle = pool_take(&pool->entries);
    ASSERT(idle != NULL); /* there is one for every connection */
    *idle = (struct idle){.pool = pool,
                          .transport = transport,
                          .permit = *permit,
                          .since = loop->now,
                          .until = loop->now + settings->timeouts.origin_idle};
    permit->gate = NULL;
    timed_task_init(&idle->timed, loop, on_event);
    set_timer(idle);
    transport_set_owner(transport, &idle->timed.task);
    transport_set_payer(transport, (struct payer){{NULL, transport_origin(transport)}});
    transport_stop_sending(transport);
    list_append(bucket_for(pool, transport_remote(transport)), &idle->in_bucket);
    list_append(&pool->by_age, &idle->by_age);
    if (unlikely(idle->permit.gate != NULL)) { /* first for our own queue, and then for others' */
        queue_wake(pool->permits, idle->permit.key);
        task_wake(loop, &idle->timed.task);
    }

    /* Idle connections must not crowd clients out of the table. */
    uint64_t most = min_of(settings->origins.idle_connections, pool->entries.limit / 4);
    while (pool->entries.used > most)
        close_idle(LIST_HEAD_ITEM(&pool->by_age, struct idle, by_age));
}

void idle_close_all(struct idle_pool *pool) {
    LIST_EACH(idle, &pool->by_age, struct idle, by_age)
        close_idle(idle);
}
