/* Between a session, which speaks some version of HTTP with one client, and the service that
 * answers the requests. Neither knows how the other works.
 *
 * A session offers each request to the service. Before the turn ends, the service either gives a
 * quick reply, which needs no state, or opens a stream on which it answers in its own time. A
 * session may have any number of offers and streams at once. Thread: one worker. */
#pragma once

#include "dataplane/core/loop.h"
#include "dataplane/http/message.h"
#include "dataplane/http/stream.h"
#include "dataplane/http/workload.h"
#include "dataplane/transport/transport.h"

/* What the service has decided about a client. It is valid until the service's version changes. */
struct access_rights {
    const struct listener *listener; /* NULL if it has been taken out of the configuration */
    uint32_t version;
    bool is_client : 1; /* it is in access.clients */
    bool is_peer : 1;   /* it may ask for the digest and for hits, even if it is not a client */
    bool is_guest : 1;  /* even if it is neither, one of the listener's sites may take it */
    bool is_member : 1; /* it is in our pool */
    bool is_child : 1;  /* it is in the community of which we are the parent */
    bool is_proved : 1; /* it has shown an identity of our operator's, over TLS */
};

static inline bool may_ask(const struct access_rights *rights) {
    return rights->is_client || rights->is_peer || rights->is_guest;
}

#define NOT_A_CLIENT "your address is not in access.clients"

/* A worker's requests in progress, with the streams that have outlasted theirs. */
static inline uint32_t requests_max(uint32_t connections) {
    return 2 * connections;
}

struct session {
    const struct session_ops *ops;
    struct access_rights rights;
};

/* A whole response whose body lies in pinned memory. */
struct quick_reply {
    struct text head;        /* as in struct reply */
    struct text field_table; /* of the head, or empty */
    uint32_t age;
    struct text more_fields;
    uint16_t body_sum; /* sum_of() the body if it has one piece, or 0 */
    size_t piece_count;
    struct {
        struct text bytes;
        pin_t *pin;
    } pieces[2];
};

struct session_ends {
    const struct endpoint *client, *server;
    struct transport transport; /* for its charges and limits, and not its bytes; it may be none */
};

/* Each `request` is one that the session has offered. It is valid until end_quick() or open(). */
struct session_ops {
    bool wants_field_tables; /* in quick replies */
    bool is_relay;           /* it passes TLS on, and does not read it */
    struct session_ends (*ends)(const struct session *session);
    struct workload *(*workload)(
        struct session *session); /* only if it has many requests at once */

    /* Returns the bytes that the head took. end_quick() must follow, and may free the session. */
    size_t (*reply_quickly)(struct session *session, const struct http_request *request,
                            const struct quick_reply *reply);
    void (*end_quick)(struct session *session, const struct http_request *request);

    /* The session lasts at least until the stream is finished. */
    struct client_stream *(*open)(struct session *session, const struct http_request *request,
                                  struct task *owner);
};

enum stream_ending {
    STREAM_COMPLETE,
    STREAM_CUT,   /* the client gets what has been queued, and can tell that the rest is missing */
    STREAM_RESET, /* likewise, but what has been queued may be dropped */
};

struct stream_progress {
    bool is_lost;        /* the client has gone, or has cancelled the request */
    bool has_unsent;     /* some of what has been queued has not reached the client */
    uint32_t head_bytes; /* that the final head took */
    uint64_t bytes;      /* that have been queued, with heads and framing */
    tick_t moved_at;     /* when the client last took some */
};

struct client_stream {
    const struct client_stream_ops *ops;
    struct stream *bodies; /* gives the request's, and takes the response's */
};

struct client_stream_ops {
    /* Each is false if buffers have run out. An interim head is dropped if the client cannot take
     * one. */
    bool (*inform)(struct client_stream *stream, struct text interim_head);
    bool (*respond)(struct client_stream *stream, const struct reply *reply);

    /* Call at least once for every 2 GiB that is sent. */
    struct stream_progress (*progress)(struct client_stream *stream);

    /* Call when there is nothing more to do with it until the owner is woken. */
    void (*wait)(struct client_stream *stream);

    /* Frees the stream, and perhaps the session. */
    void (*finish)(struct client_stream *stream, enum stream_ending ending);

    /* Optional. What the stream holds from now on is charged to that site or origin too. */
    void (*charge_to)(struct client_stream *stream, struct tenant *origin);
};

struct http_service {
    uint32_t version; /* changes whenever any client's rights may have; never 0 */
    bool is_draining; /* sessions are to end as soon as they can without losing a request */
    const struct settings *settings;

    /* Sets `session->rights`. */
    void (*check_access)(struct http_service *service, struct session *session);

    /* It may call the session's operations before it returns. The rights must be up to date, and
     * have a listener. */
    void (*offer)(struct http_service *service, struct session *session,
                  const struct http_request *request);
};

static inline void session_refresh_rights(struct session *session, struct http_service *service) {
    if (unlikely(session->rights.version != service->version))
        service->check_access(service, session);
}
