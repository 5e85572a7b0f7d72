/* Sessions with TLS clients that are relayed and not decrypted. The name in the client's hello is
 * offered as a CONNECT request, and a refusal becomes a TLS alert. Thread: one worker. */
#pragma once

#include "dataplane/http/head_buffer.h"
#include "dataplane/http/session.h"
#include "dataplane/transport/layer.h"

struct sni_server {
    struct http_service *service;
    struct transports *transports;
    struct head_buffers *head_buffers;
    struct pool sessions;
};

/* The caller has set the first three members. */
void sni_server_init(struct sni_server *server, uint32_t connections);
void sni_server_destroy(struct sni_server *server);

/* Begins a session, and returns its task. */
struct task *sni_accept(struct sni_server *server, struct transport transport);
