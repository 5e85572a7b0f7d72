/* What server.c, which reads requests, shares with reply.c, which writes responses. */
#pragma once

#include "dataplane/http/h1/server.h"

/* It is small, as most sessions are idle. */
struct h1_session {
    struct session session;
    struct timed_task timed;
    struct h1_server *server;
    struct transport transport;
    struct h1_stream *stream; /* NULL between requests, and throughout most quick replies */
    bool is_offering, has_served;
};

/* A request whose head is coming in pieces, or whose stream has been opened. */
struct h1_stream {
    struct client_stream stream;
    struct h1_session *session;
    struct h1_bodies bodies;
    struct byte_meter meter;
    uint32_t head_bytes;
    uint8_t minor_version;
    bool keep_alive;
    uint8_t sent_early; /* bytes of the next head: see h1_probe_client() */
    tick_t began;
    struct kept_head kept;
};

static inline struct h1_session *h1_session_of(const struct session *session) {
    return CONTAINER_OF(session, struct h1_session, session);
}

static inline struct h1_stream *h1_stream_of(const struct client_stream *stream) {
    return CONTAINER_OF(stream, struct h1_stream, stream);
}

static inline struct h1_offer *h1_offer_of(const struct http_request *request) {
    return CONTAINER_OF(request, struct h1_offer, request);
}

/* Operations of the session and its stream, in reply.c. */
size_t h1_reply_quickly(struct session *session, const struct http_request *request,
                        const struct quick_reply *reply);
void h1_probe_client(struct h1_stream *h1);
bool h1_inform(struct client_stream *stream, struct text interim_head);
bool h1_respond(struct client_stream *stream, const struct reply *reply);
