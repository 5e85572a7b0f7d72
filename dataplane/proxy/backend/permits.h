/* The operator's limits on the fetches and connections that one origin has from all workers, and
 * the queues of the fetches that wait for them. Thread: one worker. */
#pragma once

#include "cache/arena/limits.h"
#include "dataplane/proxy/common/proxy.h"

#define ORIGIN_QUEUES_MAX 4096

/* Zeroed, there is none. */
struct origin_limit {
    uint64_t key;
    uint64_t most[PERMIT_KINDS]; /* 0 for any number */
};

static inline bool is_limited(const struct origin_limit *limit) {
    return (limit->most[PERMIT_FETCH] | limit->most[PERMIT_CONNECTION]) != 0;
}

/* It differs between settings that have other limits on connections. */
static inline uint64_t connection_limits_of(const struct settings *settings) {
    return settings->limits.origin_connections ^ settings->sites.connection_limits;
}

/* Zeroed, it is not held, or none was needed. */
struct permit {
    struct gate *gate;
    uint64_t key;
};

/* A fetch's place in a queue. Starts zeroed. */
struct queue_place {
    struct link link;
    struct origin_queue *queue;
    struct task *task;
};

struct permits {
    struct proxy *proxy;
    struct pool queues;
    struct list buckets[256];
};

void permits_init(struct permits *permits, struct proxy *proxy);
void permits_destroy(struct permits *permits);

/* False if the origin is at its limit. Whoever is not in the queue overtakes it. */
bool permit_take(struct permits *permits, struct permit *permit, const struct origin_limit *limit,
                 enum permit_kind kind);
void permit_release(struct permits *permits, struct permit *permit, enum permit_kind kind);

/* Whether a fetch waits for the place that this connection has. */
static inline bool permit_is_wanted(const struct permit *permit, tick_t now) {
    return permit->gate != NULL && gate_wants_connection(permit->gate, now);
}

/* Tells the first in the origin's queue that it may be able to go on. */
void queue_wake(struct permits *permits, uint64_t key);

/* Does nothing if it is in the queue already. False if too many origins have one. */
bool queue_join(struct permits *permits, struct queue_place *place, uint64_t key,
                const struct tenant *client, struct task *task);

/* Its task is woken when it comes to be first. It must then ask for its turn every millisecond, as
 * other workers give no sign. */
bool queue_is_first(const struct queue_place *place);
bool queue_has_turn(const struct queue_place *place);

/* For the one whose turn it is, if it lacks only a connection. */
void queue_want_connection(const struct queue_place *place);

void queue_leave(struct queue_place *place); /* does nothing if it is in none */
