#include "dataplane/proxy/upstream/origins.h"

#include "dataplane/net/steer.h"

struct idle {
    struct timed_task timed;
    struct link in_bucket, by_age;
    struct origins *origins;
    struct tcp_conn *conn;
    tick_t since;
};

void origins_init(struct origins *origins, struct tcp *tcp, const struct settings *settings) {
    origins->tcp = tcp;
    origins->settings = settings;
    pool_init(&origins->pool, sizeof(struct idle), (uint32_t)settings->workers.connections);
    list_init(&origins->by_age);
    for (size_t i = 0; i < ORIGIN_BUCKETS; i++)
        list_init(&origins->buckets[i]);
}

void origins_destroy(struct origins *origins) {
    pool_destroy(&origins->pool);
}

static struct list *bucket_for(struct origins *origins, const struct endpoint *origin) {
    return &origins->buckets[flow_hash(origins->tcp->net, origin, 0) % ORIGIN_BUCKETS];
}

static struct tcp_conn *unpool(struct idle *idle) {
    struct tcp_conn *conn = idle->conn;
    timed_task_cancel(&idle->timed);
    list_remove(&idle->in_bucket);
    list_remove(&idle->by_age);
    pool_give(&idle->origins->pool, idle);
    return conn;
}

static bool is_quiet(const struct tcp_conn *conn) {
    return conn->state == TCP_OPEN && !conn->fin_received && conn->incoming.bytes == 0;
}

/* An origin that speaks unasked, or closes, is done with the connection. */
static void on_idle_event(struct task *task) {
    struct idle *idle = CONTAINER_OF(task, struct idle, timed.task);
    if (!is_quiet(idle->conn) || idle->timed.timer.due == 0)
        tcp_close(unpool(idle));
}

struct tcp_conn *origins_take(struct origins *origins, const struct endpoint *origin,
                              tick_t idle_max, struct task *owner) {
    struct list *bucket = bucket_for(origins, origin);
    struct idle *idle = LIST_TAIL_ITEM(bucket, struct idle, in_bucket);
    while (idle != NULL && !(endpoint_equal(&idle->conn->remote, origin) && is_quiet(idle->conn)))
        idle = LIST_BEFORE(bucket, idle, in_bucket);
    if (idle == NULL || origins->tcp->loop->now - idle->since >= idle_max)
        return NULL;
    struct tcp_conn *conn = unpool(idle);
    conn->owner = owner;
    return conn;
}

static void keep_idle(struct origins *origins, struct tcp_conn *conn) {
    struct loop *loop = origins->tcp->loop;
    struct idle *idle = pool_take(&origins->pool);
    *idle = (struct idle){.origins = origins, .conn = conn, .since = loop->now};
    timed_task_init(&idle->timed, loop, on_idle_event);
    timer_set(loop, &idle->timed.timer, loop->now + origins->settings->timeouts.origin_idle);
    conn->owner = &idle->timed.task;
    conn->wants_room = false;
    list_append(bucket_for(origins, &conn->remote), &idle->in_bucket);
    list_append(&origins->by_age, &idle->by_age);

    /* Idle connections must not crowd clients out of the table. */
    uint64_t most = min_of(origins->settings->origins.idle_connections, origins->pool.limit / 4);
    while (origins->pool.used > most)
        tcp_close(unpool(LIST_HEAD_ITEM(&origins->by_age, struct idle, by_age)));
}

void upstream_release(struct upstream *upstream, struct origins *origins) {
    struct tcp_conn *conn = upstream->conn;
    if (conn == NULL)
        return;
    bool ended = upstream->answered && body_ended(&upstream->body);
    if (ended && upstream->reusable && is_quiet(conn) && pool_available(&origins->pool) > 0)
        keep_idle(origins, conn);
    else if (conn->outgoing.bytes == 0 && (ended || (upstream->answered && conn->fin_received)))
        tcp_close(conn);
    else
        tcp_abort(conn); /* the origin must not go on sending, nor take a cut upload for whole */
    *upstream = (struct upstream){0};
}

void upstream_discard(struct upstream *upstream, struct origins *origins) {
    struct text bytes;
    while (upstream->answered && body_peek(&upstream->body, upstream->conn, &bytes) == INFLOW_BYTES)
        body_consume(&upstream->body, upstream->conn, bytes.len);
    upstream_release(upstream, origins);
}
