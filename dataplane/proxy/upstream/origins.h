/* Connections to origins, and the pool of those that are idle. Thread: one worker. */
#pragma once

#include "dataplane/http/transfer.h"

#define ORIGIN_BUCKETS 4096

struct origins {
    struct tcp *tcp;
    const struct settings *settings;
    struct pool pool;
    struct list by_age;
    struct list buckets[ORIGIN_BUCKETS];
};

/* A connection in use, and how far its response's body has been read. */
struct upstream {
    struct tcp_conn *conn; /* NULL if there is none */
    struct body body;
    uint64_t position; /* of its next byte in the whole object */
    enum hop hop;
    bool answered; /* a final head has come, and `body` is its body */
    bool reusable; /* once the body has ended */
};

void origins_init(struct origins *origins, struct tcp *tcp, const struct settings *settings);
void origins_destroy(struct origins *origins);

/* The most recently used idle connection to `origin`, if it has been idle for under `idle_max`.
 * It is then `owner`'s to close or release. NULL if there is none. */
struct tcp_conn *origins_take(struct origins *origins, const struct endpoint *origin,
                              tick_t idle_max, struct task *owner);

/* Pools the connection if it can carry another request, and otherwise ends it. */
void upstream_release(struct upstream *upstream, struct origins *origins);

/* As upstream_release(), for an answer that is not wanted. What has come of its body is read first,
 * so that after a short one the connection can be used again. */
void upstream_discard(struct upstream *upstream, struct origins *origins);

static inline void upstream_hand_over(struct upstream *from, struct upstream *to,
                                      struct task *owner) {
    *to = *from;
    to->conn->owner = owner;
    *from = (struct upstream){0}; /* or its next connection would pass for answered */
}

static inline void count_received(const struct upstream *upstream, uint64_t bytes,
                                  struct stats *stats) {
    *(upstream->hop == HOP_DIRECT ? &stats->origin_bytes : &stats->peer_bytes) += bytes;
    if (upstream->hop == HOP_SIBLING_BY_MIRROR)
        stats->community_quasi_bytes += bytes;
}

static inline void upstream_consume(struct upstream *upstream, size_t bytes, struct stats *stats) {
    body_consume(&upstream->body, upstream->conn, bytes);
    upstream->position += bytes;
    count_received(upstream, bytes, stats);
}
