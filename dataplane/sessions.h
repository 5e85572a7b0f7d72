/* Gives each accepted client the kind of session that its listener calls for. */
#pragma once

#include "dataplane/http/h1/server.h"
#include "dataplane/http/h2/server.h"
#include "dataplane/http/sni/server.h"

struct sessions {
    struct acceptor acceptor;
    struct h1_server h1;
    struct sni_server sni;
    struct h2_server h2;
};

void sessions_init(struct sessions *sessions, struct transports *transports,
                   struct head_buffers *head_buffers, struct http_service *service,
                   uint32_t connections);
void sessions_destroy(struct sessions *sessions);
