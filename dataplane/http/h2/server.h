/* Sessions with HTTP/2 clients (RFC 9113). Thread: one worker. */
#pragma once

#include "dataplane/http/h2/frame.h"
#include "dataplane/http/h2/request.h"
#include "dataplane/http/head_buffer.h"
#include "dataplane/http/session.h"
#include "dataplane/transport/layer.h"

struct h2_server {
    struct http_service *service;
    struct transports *transports;
    struct head_buffers *head_buffers;
    struct pool sessions, streams, workloads;
    struct hpack_memory hpack;

    /* After a reload or a drain each session is woken, a few in each turn. */
    struct list all;
    uint32_t left_to_wake;
    uint64_t settings_version;
    bool was_draining;

    /* A packet may hold dozens of requests. Beyond a turn's share, sessions wait for the next turn,
     * so that responses are sent while the CPU's cache still holds them. */
    struct list deferred;
    uint32_t heads_left;

    char payload_room[H2_PAYLOAD_MAX], cookie_room[HEAD_MAX], block_room[4 * HEAD_MAX];
    uint64_t offers_in_use;
    struct h2_offer {
        struct h2_stream *stream;
        struct h2_head head;
    } offers[BURST];
};

/* The caller has set the first three members. */
void h2_server_init(struct h2_server *server, uint32_t connections);
void h2_server_destroy(struct h2_server *server);

/* Call in each turn. */
void h2_server_follow(struct h2_server *server);

/* Begins a session, and returns its task. The client's preface has not been consumed. */
struct task *h2_accept(struct h2_server *server, struct transport transport);
