#include "dataplane/sessions.h"

static struct task *accept_client(struct acceptor *acceptor, struct transport transport,
                                  const struct listener *listener) {
    struct sessions *sessions = CONTAINER_OF(acceptor, struct sessions, acceptor);
    bool is_relayed =
        listener->mode == MODE_SNI || (listener->tls && !transport_is_secure(transport));
    if (is_relayed)
        return sni_accept(&sessions->sni, transport);
    return transport_is_h2(transport) ? h2_accept(&sessions->h2, transport)
                                      : h1_accept(&sessions->h1, transport);
}

static struct task *switch_to_h2(struct h1_server *server, struct transport transport) {
    return h2_accept(&CONTAINER_OF(server, struct sessions, h1)->h2, transport);
}

void sessions_init(struct sessions *sessions, struct transports *transports,
                   struct head_buffers *head_buffers, struct http_service *service,
                   uint32_t connections) {
    sessions->acceptor.accept = accept_client;
    sessions->h1.service = sessions->h2.service = sessions->sni.service = service;
    sessions->h1.transports = sessions->h2.transports = sessions->sni.transports = transports;
    sessions->h1.head_buffers = sessions->h2.head_buffers = sessions->sni.head_buffers =
        head_buffers;
    sessions->h1.switch_to_h2 = switch_to_h2;
    h1_server_init(&sessions->h1, connections);
    h2_server_init(&sessions->h2, connections);
    sni_server_init(&sessions->sni, connections);
}

void sessions_destroy(struct sessions *sessions) {
    h1_server_destroy(&sessions->h1);
    h2_server_destroy(&sessions->h2);
    sni_server_destroy(&sessions->sni);
}
