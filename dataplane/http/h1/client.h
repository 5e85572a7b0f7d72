/* Our side of one exchange with an HTTP/1 server. Thread: one worker. */
#pragma once

#include "dataplane/http/h1/transfer.h"

struct h1_client {
    struct h1_bodies bodies; /* its transport is not there before h1_client_attach() */
    struct head_buffers *head_buffers;
    enum method method;
    bool is_answered; /* a final head has come */
    bool has_interim; /* `response` is an interim one, which the next h1_receive() replaces */
    bool is_private;  /* the connection must not carry another request */
    /* It outlasts the connection, until the next request or h1_client_destroy(). Its status is 0
     * until there is one. */
    struct http_response response;
    struct kept_head kept;
};

void h1_client_init(struct h1_client *client, struct head_buffers *head_buffers,
                    struct charge *holder);

/* The transport has been detached. */
void h1_client_destroy(struct h1_client *client);

/* Forgets the last response. */
void h1_client_attach(struct h1_client *client, struct transport transport);

/* Moves all of `from` to `to`, which has been destroyed. */
void h1_client_move(struct h1_client *to, const struct h1_client *from);

/* Each sends a head, and is false if buffers have run out. The second takes one that is already
 * written, and has no body. */
bool h1_send_request(struct h1_client *client, const struct outgoing_request *request);
bool h1_send_written(struct h1_client *client, enum method method, struct text head);

enum reception {
    RECEIVED_NOTHING, /* yet */
    RECEIVED_INTERIM,
    RECEIVED_FINAL, /* or a 101; also at every later call */
    RECEIVED_MALFORMED,
    RECEIVED_END, /* of the connection, before a whole head */
};

enum reception h1_receive(struct h1_client *client);

/* After RECEIVED_MALFORMED. The status is 503 if the fault is our own lack of buffers. */
static inline struct refusal h1_fault(const struct h1_client *client) {
    return client->kept.head.refusal;
}

/* Whether no byte has come since the request, or since the last interim response. */
static inline bool h1_is_silent(const struct h1_client *client) {
    return client->kept.buffer.len == 0 && transport_unread(client->bodies.transport) == 0;
}

/* Whether a connection can wait for another request. A server that speaks unasked, or closes, is
 * done with it. */
static inline bool h1_is_idle(struct transport transport) {
    return transport_is_open(transport) && !transport_drained(transport) &&
           transport_unread(transport) == 0;
}

/* Returns the transport if it can carry another request. Otherwise ends it, and returns none. */
struct transport h1_client_detach(struct h1_client *client);
