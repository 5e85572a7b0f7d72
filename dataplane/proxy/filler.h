/* The task that moves a response's body from the origin to the store. It belongs to the object: the
 * request that started it is one reader among others, and may leave. */
#pragma once

#include "cache/store/fill.h"
#include "dataplane/proxy/proxy.h"

/* How long a fill waits for the control plane to lend pages before it gives up storing. */
#define SPACE_WAIT (500 * MILLISECOND)

struct request;

struct filler {
    struct timed_task timed;
    struct proxy *proxy;
    struct request *starter; /* while it is there: it takes the connection back if storing stops */
    struct upstream upstream;
    struct fill fill;
    tick_t progress_at, stored_at, short_since;
};

/* Takes over the request's upstream and the fill that was begun for it. `filler` is from the pool.
 */
void filler_start(struct filler *filler, struct request *starter, const struct fill *fill);

/* Whether to go on waiting for pages. `*short_since` is 0 at the start of a wait. */
bool keep_waiting_for_space(struct proxy *proxy, tick_t *short_since);

/* Whether a newcomer would do better to ask the origin than to join this fill. */
bool fill_has_gone_quiet(const struct object *object, wall_t now);

uint64_t largest_object(const struct proxy *proxy);
