#include "dataplane/transport/layer.h"

#include "dataplane/net/steer.h"

/* An IPv6 subscriber has at least a /64 to choose from. */
static uint32_t *connection_count(struct transports *transports, const struct address *address) {
    uint64_t hash = mix(&transports->tcp->net->seed, address->halves[0],
                        address_is_ipv4(address) ? address->halves[1] : 0);
    return &transports->per_client[hash % COUNT_OF(transports->per_client)];
}

static bool listens(struct tcp_service *service, uint16_t port) {
    return listener_on(CONTAINER_OF(service, struct transports, service)->settings, port) != NULL;
}

static struct task *accept_client(struct tcp_service *service, struct tcp_conn *conn) {
    struct transports *transports = CONTAINER_OF(service, struct transports, service);
    const struct listener *listener = listener_on(transports->settings, conn->local.port);
    uint32_t *count = connection_count(transports, &conn->remote.address);
    if (listener == NULL) /* a reload has removed it during the handshake */
        return NULL;
    if (*count >= transports->settings->tcp.connections_per_client) {
        transports->stats->tcp_client_limit++;
        return NULL;
    }
    ++*count;
    transports->client_count++;
    return transports->acceptor->accept(transports->acceptor, plain_transport(conn), listener);
}

void transports_init(struct transports *transports, struct tcp *tcp, struct acceptor *acceptor) {
    transports->service = (struct tcp_service){listens, accept_client};
    transports->tcp = tcp;
    transports->loop = tcp->loop;
    transports->stats = tcp->stats;
    transports->acceptor = acceptor;
}

void transports_forget_client(struct transports *transports, struct transport transport) {
    --*connection_count(transports, &transport_remote(transport)->address);
    transports->client_count--;
}

struct transport transports_connect(struct transports *transports, const struct endpoint *remote,
                                    struct task *owner, enum transport_error *error) {
    enum tcp_error why = TCP_OK;
    struct tcp_conn *conn = tcp_connect(transports->tcp, remote, owner, &why);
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
