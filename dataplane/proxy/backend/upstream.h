/* One exchange with an origin or a peer, on a connection that goes back to the idle pool if it can.
 * This is the only place that knows which version of HTTP they are spoken to in. */
#pragma once

#include "dataplane/http/h1/client.h"
#include "dataplane/proxy/backend/backends.h"

struct upstream {
    struct backends *backends;
    struct payer payer;
    struct origin_limit limit;
    uint64_t connection_limits; /* that it began under; once they change, it is not pooled */
    struct permit permits[PERMIT_KINDS]; /* which it may hold before it has a connection */
    bool is_reused;                      /* the server may have closed it just as we took it */
    struct h1_client client;
};

/* It has no connection yet. `holder` pays for what it takes, and must outlast it; or is NULL. */
static inline void upstream_init(struct upstream *upstream, struct backends *backends,
                                 struct charge *holder) {
    upstream->backends = backends;
    upstream->limit = (struct origin_limit){0};
    upstream->connection_limits = connection_limits_of(backends->proxy->settings);
    memset(upstream->permits, 0, sizeof upstream->permits);
    h1_client_init(&upstream->client, &backends->proxy->head_buffers, holder);
    upstream->payer = holder != NULL ? holder->payer : (struct payer){0};
}

/* It has no connection. The last response is forgotten. */
static inline void upstream_attach(struct upstream *upstream, struct transport transport,
                                   bool is_reused) {
    upstream->is_reused = is_reused;
    h1_client_attach(&upstream->client, transport);
}

static inline bool upstream_take_permit(struct upstream *upstream, enum permit_kind kind) {
    return likely(!is_limited(&upstream->limit)) ||
           permit_take(&upstream->backends->permits, &upstream->permits[kind], &upstream->limit,
                       kind);
}

/* Of the origin whose permits it holds, or NULL. */
static inline struct gate *upstream_gate(const struct upstream *upstream) {
    struct gate *gate = upstream->permits[PERMIT_FETCH].gate;
    return gate != NULL ? gate : upstream->permits[PERMIT_CONNECTION].gate;
}

/* Attaches an idle connection, or else a new one that is still opening. False if it has neither, or
 * the origin is at its `limit`. */
bool upstream_open(struct upstream *upstream, const struct endpoint *server,
                   struct security security, tick_t idle_max, struct task *owner);

static inline struct transport upstream_transport(const struct upstream *upstream) {
    return upstream->client.bodies.transport;
}

static inline bool upstream_is_attached(const struct upstream *upstream) {
    return transport_exists(upstream_transport(upstream));
}

/* For what authorises a connection, and not only one request. */
static inline void upstream_keep_private(struct upstream *upstream) {
    upstream->client.is_private = true;
}

/* These are as in http/h1/client.h. */
static inline bool upstream_send(struct upstream *upstream,
                                 const struct outgoing_request *request) {
    return h1_send_request(&upstream->client, request);
}

static inline bool upstream_send_written(struct upstream *upstream, struct text get_request) {
    return h1_send_written(&upstream->client, METHOD_GET, get_request);
}

static inline enum reception upstream_receive(struct upstream *upstream) {
    return h1_receive(&upstream->client);
}

static inline struct refusal upstream_fault(const struct upstream *upstream) {
    return h1_fault(&upstream->client);
}

static inline bool upstream_is_silent(const struct upstream *upstream) {
    return h1_is_silent(&upstream->client);
}

/* It outlasts the connection. */
static inline const struct http_response *upstream_response(const struct upstream *upstream) {
    return &upstream->client.response;
}

/* Takes the request's body, and gives the response's. */
static inline struct stream *upstream_bodies(struct upstream *upstream) {
    return &upstream->client.bodies.stream;
}

static inline void upstream_begin_tunnel(struct upstream *upstream) {
    bodies_begin_tunnel(&upstream->client.bodies);
}

/* Pools the connection, if there is one and it can carry another request. Otherwise ends it.
 * It has no permit afterwards. */
void upstream_release(struct upstream *upstream);

/* Likewise, for a response that is not wanted. What has come of its body is read first, so that the
 * connection can be used again after a short one. Returns how much that was. */
uint64_t upstream_discard(struct upstream *upstream);

/* Pools an open connection on which nothing was sent. */
void upstream_release_unused(struct upstream *upstream);

/* Releases the connection, and frees the response. */
void upstream_destroy(struct upstream *upstream);

/* Destroys `upstream`, and moves `other` into its place. */
void upstream_replace(struct upstream *upstream, const struct upstream *other);
