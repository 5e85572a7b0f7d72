/* The far end of the wire: one host, whose connections are the clients and the origin. Each peer
 * sends from one buffer and receives into another, and scripts do the rest. */
#pragma once

#include "dataplane/http/h1/head.h"
#include "dataplane/stack.h"

#include <openssl/types.h>

#define TLS_ORIGIN_PORT 8443
#define ORIGIN_PORT 8000 /* it also listens on the next few */

struct bytes {
    char *data;
    size_t len, capacity, used;
};

void bytes_append(struct bytes *bytes, struct text text);
struct text bytes_unused(const struct bytes *bytes);

/* A message that has arrived, perhaps only in part. Valid until the next is taken. */
struct message {
    struct head head;
    struct text text, body; /* `text` is the head's */
    bool whole;
};

struct peer {
    struct task task;
    struct link link;
    struct host *host;
    struct tcp_conn *conn; /* NULL once it has been let go */
    struct bytes out, in, head, body;
    struct message message;
    struct body framing;
    bool is_origin, paused, closing, shutting, in_body;
    bool ended, reset; /* no more will arrive; and that was no orderly close */
    SSL *ssl;          /* NULL unless it speaks TLS */
    int alert;         /* the fatal one that it was sent, or 0 */
    bool skips_close_notify;
    void *script; /* for the test's own use */
};

struct host {
    struct tcp_service service;
    struct stats stats;
    struct stack stack;
    struct list peers;
    unsigned accepted;
    SSL_CTX *origins_context; /* for TLS_ORIGIN_PORT, which is closed without one */
    uint16_t closed_port, extra_port;
    void (*hear)(struct host *host, const struct packet *datagram); /* optional */
};

void host_init(struct host *host, const struct settings *settings, struct carrier *carrier,
               tick_t now, uint64_t seed);
void host_destroy(struct host *host);
bool host_turn(struct host *host, const struct rx_frame frames[], size_t count, tick_t now);

struct peer *peer_connect(struct host *host, const struct endpoint *to);
void peer_secure(struct peer *peer, SSL_CTX *context); /* before anything is sent */
void peer_send(struct peer *peer, struct text bytes);
void peer_print(struct peer *peer, const char *format, ...) PRINTF_LIKE(2);
void peer_send_pattern(struct peer *peer, uint64_t id, uint64_t offset, size_t len);
void peer_send_chunk(struct peer *peer, uint64_t id, uint64_t offset, size_t len);
void peer_pause(struct peer *peer, bool paused);
void peer_close(struct peer *peer);    /* once all has been sent */
void peer_shutdown(struct peer *peer); /* likewise, but it goes on reading */
void peer_reset(struct peer *peer);

/* The next message once it is whole, or has been cut; NULL until then. An origin reads requests,
 * and a client reads responses to `method`. */
const struct message *peer_take(struct peer *peer, enum method method);
