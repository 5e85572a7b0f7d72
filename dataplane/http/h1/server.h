/* Sessions with HTTP/1 clients. A session has one request at a time. Thread: one worker. */
#pragma once

#include "dataplane/http/h1/transfer.h"
#include "dataplane/http/session.h"
#include "dataplane/transport/layer.h"

struct h1_server {
    struct http_service *service;
    struct transports *transports;
    struct head_buffers *head_buffers;
    /* Begins an HTTP/2 session, for a client that starts with its preface, and returns its task. */
    struct task *(*switch_to_h2)(struct h1_server *server, struct transport transport);
    struct pool sessions, streams;

    /* The requests that are on offer. Nearly all still lie in their packets. */
    uint64_t offers_in_use;
    struct h1_offer {
        struct http_request request;
        struct head head;
        bool has_failed; /* its quick reply, for want of buffers */
    } offers[BURST];
};

/* The caller has set the first four members. */
void h1_server_init(struct h1_server *server, uint32_t connections);
void h1_server_destroy(struct h1_server *server);

/* Begins a session, and returns its task. */
struct task *h1_accept(struct h1_server *server, struct transport transport);
