/* Counts the requests that a connection has begun and that we still work on. A fetch may outlast
 * its stream, and the connection too, so this is freed by whichever ends last. Thread: one worker.
 */
#pragma once

#include "cache/base/pool.h"

struct workload {
    struct pool *pool;
    uint32_t *of_client; /* counts its connections and streams, and these requests */
    uint32_t users;      /* the session and the requests */
};

/* For the session, which then holds it. */
static inline void workload_init(struct workload *workload, struct pool *pool,
                                 uint32_t *of_client) {
    *workload = (struct workload){pool, of_client, 1};
}

static inline struct workload *workload_hold(struct workload *workload) {
    workload->users++;
    ++*workload->of_client;
    return workload;
}

/* The first is for the session, and the second for a request. Each takes NULL too. */
static inline void workload_leave(struct workload *workload) {
    if (workload != NULL && --workload->users == 0)
        pool_give(workload->pool, workload);
}

static inline void workload_release(struct workload *workload) {
    if (workload != NULL)
        --*workload->of_client;
    workload_leave(workload);
}
