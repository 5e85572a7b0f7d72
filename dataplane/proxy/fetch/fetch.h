/* A fetch gets one object from the next hop, or validates it, and tries other hops if that fails.
 * It is a task of its own, and knows of a client only as a waiter that may leave. If the response
 * can be stored, the fetch goes on filling the store, and the waiter becomes one reader among
 * others. If it cannot, the fetch passes the body to the waiter. Thread: one worker. */
#pragma once

#include "dataplane/proxy/backend/probe.h"
#include "dataplane/proxy/route/route.h"

struct fetch;

struct fetches {
    struct proxy *proxy;
    struct backends *backends;
    struct probes *probes;
    struct routers *routers;
    struct pool pool;
    tick_t races_paid_until;
    /* A wait for pages has timed out, so no fill waits again until the worker has had one. */
    bool is_starved;
    uint32_t starved_at_page;
};

void fetches_init(struct fetches *fetches, struct probes *probes, struct routers *routers);
void fetches_destroy(struct fetches *fetches);

struct fetch_waiter {
    struct task *task;     /* is woken by the result, and then by each piece of the body */
    struct stream *upload; /* has the request's body; NULL if there is none */
    /* Takes an interim head, and returns false if it could not be queued. */
    bool (*inform)(struct fetch_waiter *waiter, struct text head);
};

/* It takes over `spec->stored` and `*claim`, and holds the request. `previous` is the request's
 * last fetch, from which it learns what has been tried; or NULL. Returns NULL, and takes nothing,
 * if there are too many fetches. The waiter must end with fetch_leave(). */
struct fetch *fetch_start(struct fetches *fetches, const struct fetch_spec *spec,
                          struct claim *claim, struct fetch_waiter *waiter,
                          const struct fetch *previous);

/* Validates a stale object with nobody waiting, unless that is under way or we are short. */
void fetch_revalidate(struct fetches *fetches, struct request *request, const struct object *stale);

/* A fetch goes on while it is filling the store and makes headway, or while it follows another and
 * requests still wait for it. Any other ends. */
void fetch_leave(struct fetch *fetch);

/* Tells it that more of the upload has come. */
void fetch_wake(struct fetch *fetch);

enum fetch_outcome {
    FETCH_PENDING,
    FETCH_FAILED,
    FETCH_STORED,       /* the reader has the new object, which is being filled */
    FETCH_REFRESHED,    /* the stored object is current, and has a new head */
    FETCH_CONFIRMED,    /* the stored object will do as it is, this once */
    FETCH_KEPT_STALE,   /* the origin gave an error, and the stale object may be served */
    FETCH_SLICES,       /* they are being filled, or else passed */
    FETCH_RESUMED,      /* the rest of the body is passed */
    FETCH_PASSED,       /* the response is not stored */
    FETCH_PASSED_RANGE, /* likewise, and the client's range is to be cut from a wider one */
    FETCH_BROUGHT,      /* a router has put it in the store: look again */
    FETCH_TUNNEL,
};

struct fetch_result {
    enum fetch_outcome outcome;
    enum purpose purpose;     /* which may have changed on the way */
    enum verdict verdict;     /* on the last response that was judged */
    enum cache_result logged; /* as far as the fetch can tell */
    struct refusal failure;
    bool is_fault_in_response; /* `failure.why` describes a flaw in what the server sent */
    bool is_unverified; /* it bypassed the store, as an intercepted address was not verified */
    bool origin_ranged; /* the origin sent a range, so it has judged If-Range */
    uint16_t status;    /* of the last response; 0 if there was none */
    uint32_t age;
    enum body_kind body; /* of the head that fetch_put_head() gives */
    enum hop hop;        /* these two are of the last server that was asked */
    struct address server;
};

const struct fetch_result *fetch_result(const struct fetch *fetch);

/* Once there is a result, gives back the reader and the claim. Either may have changed. */
void fetch_give_back(struct fetch *fetch, struct reader *reader, struct claim *claim);

/* The head for the waiter, after FETCH_STORED, _REFRESHED, _PASSED, _PASSED_RANGE or _TUNNEL.
 * `object` is what the reader has. */
void fetch_put_head(const struct fetch *fetch, const struct object *object, struct builder *out);

/* Whether the response may go to another cache only encrypted. */
bool is_confidential_fetch(const struct fetch *fetch);

bool fetch_is_filling(const struct fetch *fetch);

/* While it is filling: of the whole body, or 0 if that is not known. */
uint64_t fetch_length(const struct fetch *fetch);

/* Whether a fresh copy is to be checked with the origin all the same. Call fetch_note_served() when
 * the client's response begins. */
bool fetch_must_verify(const struct fetch *fetch);
void fetch_note_served(struct fetch *fetch);

/* Whether the waiter is to read the body, with the calls below. A fill that is given up turns into
 * this, if the server can still give the rest. */
bool fetch_is_passing(const struct fetch *fetch);

/* Takes the request's body or the tunnel's bytes, and gives the response's. Tell fetch_note_read()
 * what has been consumed. */
struct stream *fetch_stream(struct fetch *fetch);
void fetch_note_read(struct fetch *fetch, uint64_t bytes);

/* The place of the stream's next byte in the whole object. */
uint64_t fetch_position(const struct fetch *fetch);

/* Passes on what there is of the upload, as stream_pump() does. PUMP_DONE if there is none. */
enum pump fetch_upload(struct fetch *fetch, uint64_t *moved);

/* How long to wait for more of the body, having waited so long already. */
tick_t fetch_patience(const struct fetch *fetch, tick_t waited);

struct rescue {
    bool has_switched; /* the stream has the rest now */
    bool is_running;
    tick_t wake_at; /* or 0 */
};

/* Call whenever the body has no more for now, or is broken. If its server has failed, another is
 * asked for the rest. */
struct rescue fetch_rescue(struct fetch *fetch, bool is_broken);

bool fetch_has_lost_server(const struct fetch *fetch);

/* No more is wanted. With `is_broken`, the server has cut, garbled or stalled the body. */
void fetch_stop_passing(struct fetch *fetch, bool is_broken);
