#include "dataplane/transport/layer.h"

#include "dataplane/net/steer.h"
#include "dataplane/transport/secure.h"

static bool listens(struct tcp_service *service, uint16_t port) {
    const struct transports *transports = CONTAINER_OF(service, struct transports, service);
    return !transports->is_closed && listener_on(transports->settings, port) != NULL;
}

static struct task *accept_client(struct tcp_service *service, struct tcp_conn *conn) {
    struct transports *transports = CONTAINER_OF(service, struct transports, service);
    const struct listener *listener = listener_on(transports->settings, conn->local.port);
    struct tenant *client = transport_client(plain_transport(conn));
    if (listener == NULL) /* a reload has removed it during the handshake */
        return NULL;
    if (client == NULL || client->work >= transports->settings->tcp.connections_per_client) {
        transports->stats->tcp_client_limit++;
        return NULL;
    }
    client->work++;
    transports->client_count++;
    if (listener->tls)
        return secure_accept(transports, conn);
    return transports->acceptor->accept(transports->acceptor, plain_transport(conn), listener);
}

void transports_init(struct transports *transports, struct tcp *tcp, struct acceptor *acceptor,
                     const struct store_handle *store) {
    transports->service = (struct tcp_service){listens, accept_client};
    transports->tcp = tcp;
    transports->loop = tcp->loop;
    transports->ledger = tcp->ledger;
    transports->stats = tcp->stats;
    transports->acceptor = acceptor;
    handshakes_init(&transports->handshakes, tcp, store->arena.handshakes, store->thread_number);
    transports->handshakes.trust = store->arena.trust;
    transports->handshakes.ended = secure_handshake_ended;
}

void transports_destroy(struct transports *transports) {
    handshakes_destroy(&transports->handshakes);
}

void transports_forget_client(struct transports *transports, struct transport transport) {
    transport_client(transport)->work--;
    transports->client_count--;
}

struct transport transports_connect(struct transports *transports, const struct endpoint *remote,
                                    struct payer payer, struct task *owner,
                                    enum transport_error *error) {
    enum tcp_error why = TCP_OK;
    struct tcp_conn *conn = tcp_connect(transports->tcp, remote, payer, owner, &why);
    *error = (enum transport_error)why;
    return plain_transport(conn);
}

bool transports_have_address(const struct transports *transports, const struct address *address) {
    return net_has(transports->tcp->net, address);
}

uint64_t transports_hash(const struct transports *transports, const struct endpoint *endpoint) {
    return flow_hash(transports->tcp->net, endpoint, 0);
}

uint64_t transports_unguessable(struct transports *transports) {
    return tcp_unguessable(transports->tcp);
}
