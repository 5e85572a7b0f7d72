#include "dataplane/sessions.h"

static struct task *accept_client(struct acceptor *acceptor, struct transport transport,
                                  const struct listener *listener) {
    struct sessions *sessions = CONTAINER_OF(acceptor, struct sessions, acceptor);
    bool is_relayed =
        listener->mode == MODE_SNI || (listener->tls && !transport_is_secure(transport));
    return is_relayed ? sni_accept(&sessions->sni, transport) : h1_accept(&sessions->h1, transport);
}

void sessions_init(struct sessions *sessions, struct transports *transports,
                   struct head_buffers *head_buffers, struct http_service *service,
                   uint32_t connections) {
    sessions->acceptor.accept = accept_client;
    sessions->h1.service = sessions->sni.service = service;
    sessions->h1.transports = sessions->sni.transports = transports;
    sessions->h1.head_buffers = sessions->sni.head_buffers = head_buffers;
    h1_server_init(&sessions->h1, connections);
    sni_server_init(&sessions->sni, connections);
}

void sessions_destroy(struct sessions *sessions) {
    h1_server_destroy(&sessions->h1);
    sni_server_destroy(&sessions->sni);
}
