/* The inside of a fetch. Each state is one function, which moves on or parks the fetch until its
 * task is next woken.
 *
 *     ROUTE > RESOLVE > CONNECT > AWAIT_OPEN > AWAIT_HEAD
 *         validated       > DONE
 *         storable        > AWAIT_BODY > STORE > FILL > DONE, or PASS if the fill is given up
 *         not storable    > AWAIT_BODY > STORE > PASS
 *         slices          > FILL or PASS
 *         rest of a body  > CATCH_UP > PASS
 *
 * A peer needs no RESOLVE, and if it fails the fetch is back in ROUTE. If an origin fails or
 * redirects, it is back in RESOLVE. A response to an unsafe
 * request waits in AWAIT_DISK_PURGE until the disks have dropped what it invalidates. */
#pragma once

#include "cache/disk/purge.h"
#include "cache/store/fill.h"
#include "dataplane/proxy/backend/dial.h"
#include "dataplane/proxy/backend/origin.h"
#include "dataplane/proxy/backend/upstream.h"
#include "dataplane/proxy/fetch/fetch.h"

enum fetch_state {
    FETCH_ROUTE,
    FETCH_RESOLVE,
    FETCH_CONNECT, /* it waits here for an origin that is at its limit */
    FETCH_AWAIT_OPEN,
    FETCH_AWAIT_HEAD,
    FETCH_AWAIT_DISK_PURGE,
    FETCH_AWAIT_BODY,
    FETCH_STORE,
    FETCH_CATCH_UP,
    FETCH_FILL, /* from here on it has a result */
    FETCH_PASS,
    FETCH_DONE,
    FETCH_STATE_COUNT,
};

struct filling {
    struct fill fill;
    struct waiter for_readers;
    tick_t progress_at, stored_at, lively_at;
    tick_t short_since, paused_at; /* each is 0 unless it is waiting for pages, or for anything */
    uint64_t lively_position;      /* where the body was at `lively_at` */
    uint64_t first, end;           /* of the bytes that it is to store in a sparse object */
};

/* See failover.c. */
struct failover {
    struct server rival;
    bool is_seeking;     /* the origin has moved on, and the rival is not yet asked */
    tick_t since;        /* when that began, or the rival was asked or last heard */
    uint64_t body_read;  /* the fetch's own, when the rival was sought */
    uint64_t rival_read; /* of the rival's body */
};

/* See redirect.c. */
struct redirect {
    struct head_buffer text;
    struct url url; /* as it is sent, unless `count` is 0 */
    uint8_t count;
    /* What the redirects so far say of the response that they lead to. */
    bool is_unshared;
    wall_t fresh_until;
    struct head_buffer tags; /* field lines */
};

/* A server that has answered 502, 503 or 504. That may be the request's fault, and not its own. */
struct suspect {
    struct server server;
    uint16_t status; /* 0 if there is none */
};

struct fetch {
    struct timed_task timed;
    struct fetches *all;
    struct proxy *proxy;
    struct request *request;
    struct fetch_waiter *waiter; /* NULL if it has left, or there never was one */
    enum fetch_state state;
    tick_t since; /* when the state was entered, or last made progress */
    struct fetch_spec spec;
    struct claim claim;
    struct fetch_result result;

    struct surcharge *background; /* if it has had no waiter since before its result */
    tick_t review_at;             /* when to see whether anyone still waits for it; or 0 */
    bool fills_unread;
    bool is_screening, is_retry, has_rival, has_uploaded, was_queued;
    uint32_t interim_count;
    tick_t began; /* when the hop was chosen; it is moved on by the time that we hold the fill up */
    uint64_t hop_bytes; /* of the body, since then */
    wall_t requested, received;
    purge_stamp_t purge_stamp; /* from before the request was sent */
    uint64_t purge_serial;     /* likewise: see cache/store/tombstones.h */
    uint64_t position;         /* of the body's next byte in the whole object */
    uint64_t body_read;        /* of this response's own body */
    tick_t read_at;
    char options[16]; /* those of the response that was last described */
    struct receipt receipt;
    struct filling filling;
    struct origin origin;
    struct server server;
    struct failover failover;
    struct suspect suspects[4];
    struct redirect redirect;
    struct queue_place place; /* while the origin is at its limit */
    struct dial dial;

    /* These are not zeroed. */
    struct route route;
    struct upstream upstream;
    struct upstream rival; /* while `has_rival` */
};

typedef enum step fetch_step(struct fetch *fetch);

fetch_step fetch_on_route, fetch_on_resolve, fetch_on_connect, fetch_on_await_open; /* connect.c */
fetch_step fetch_on_await_head;                                                     /* ask.c */
fetch_step fetch_on_await_body, fetch_on_catch_up;                                  /* response.c */
fetch_step fetch_on_await_disk_purge; /* invalidate.c */
fetch_step fetch_on_store;            /* storing.c */
fetch_step fetch_on_fill;             /* filling.c */

static inline const struct http_response *response_of(const struct fetch *fetch) {
    return upstream_response(&fetch->upstream);
}

static inline struct origin_search search_of(struct fetch *fetch) {
    return (struct origin_search){&fetch->origin, fetch->request, fetch->all->probes};
}

static inline tick_t fetch_waited(const struct fetch *fetch) {
    return fetch->proxy->loop->now - fetch->since;
}

static inline enum step fetch_go(struct fetch *fetch, enum fetch_state state) {
    fetch->state = state;
    fetch->since = fetch->request->moved_at = fetch->proxy->loop->now;
    return STEP_AGAIN;
}

/* Until an event, or until `when` if that is not 0. */
static inline enum step fetch_park(struct fetch *fetch, tick_t when) {
    if (unlikely(upstream_gate(&fetch->upstream) != NULL)) /* other workers' waiters give no sign */
        when = sooner(when, fetch->proxy->loop->now + STALLED_AFTER / 4);
    timer_set(fetch->proxy->loop, &fetch->timed.timer, sooner(when, fetch->review_at));
    return STEP_STOP;
}

static inline enum step fetch_look_later(struct fetch *fetch) {
    return fetch_park(fetch, next_look(fetch->proxy->loop->now, fetch->since));
}

static inline void fetch_wake_waiter(struct fetch *fetch) {
    if (fetch->waiter != NULL)
        task_wake(fetch->proxy->loop, fetch->waiter->task);
}

static inline bool may_send_twice(const struct fetch *fetch) {
    const struct http_request *http = &fetch->request->http;
    return (http->method <= METHOD_DELETE && !has_body(http->body)) ||
           fetch->spec.purpose == PURPOSE_TUNNEL;
}

/* These are in steps.c. */

/* Gives the waiter its result, and goes on in `state`. */
enum step fetch_conclude(struct fetch *fetch, enum fetch_outcome outcome, enum fetch_state state);

/* For a 502 or a 504 it first tries another hop. */
enum step fetch_fail(struct fetch *fetch, uint16_t status, const char *why);
enum step fetch_fail_response(struct fetch *fetch, const char *fault);

/* Whether the request could go elsewhere, if the peer that it has gone to is of no use. */
bool may_try_next_hop(const struct fetch *fetch);
enum step try_next_hop(struct fetch *fetch, enum hop_event why);

/* Forgets what is stored, and sends the request as the client wrote it. */
enum step ask_again_plainly(struct fetch *fetch);

/* Notes what became of the response, for those who wait and for `umbelctl explain`. */
void fetch_settle(struct fetch *fetch, enum verdict verdict);

/* Adds to the counters, and to the site's account. */
void count_request(struct fetch *fetch);
void count_bytes(struct fetch *fetch, uint64_t bytes);

/* Lets go of the connection, of any rival, and of the server's load. */
void fetch_release(struct fetch *fetch);

/* Likewise, for a response that is not wanted. */
void fetch_discard(struct fetch *fetch);

void fetch_consume(struct fetch *fetch, size_t bytes);

/* Whether its connection has had to give way to others. That is not the server's fault. */
bool fetch_has_lost_place(const struct fetch *fetch);

/* Counts a body that was cut, garbled or stalled against whoever was sending it. */
void note_cut_off(struct fetch *fetch);

/* Ends the race and every connection, and stops waiting for a name or a router. */
void fetch_hang_up(struct fetch *fetch);

#define OBJECT_CHANGED "the object changed at the origin"
