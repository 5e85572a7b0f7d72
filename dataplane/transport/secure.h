/* Who TLS is spoken with: which certificate a client is shown, and how an origin or another node is
 * checked. Thread: one worker. */
#pragma once

#include "dataplane/transport/layer.h"

/* For layer.c. The first returns the owner of a TLS listener's new connection. */
struct task *secure_accept(struct transports *transports, struct tcp_conn *conn);
void secure_handshake_ended(struct tls_conn *tls);

/* Whether we can prove our identity to other nodes, and check theirs. */
static inline bool secure_has_identity(const struct transports *transports) {
    return uses_node_tls(transports->settings) &&
           load_acquire(&transports->handshakes.trust->own_id) != 0;
}

/* Other nodes come to a plain listener. If that is what this client's first byte shows, it takes
 * the transport over, and gives it to the acceptor again after the handshake. */
bool secure_accept_node(struct transports *transports, struct transport transport);

/* Whether an accepted, secure transport's client was shown a certificate that covers the host, and
 * that is its site's. */
bool secure_covers(struct transport transport, struct text host);

/* Whether that client would be shown the same certificate now. */
bool secure_is_current(struct transport transport);

#define NOT_COVERED "this connection's certificate does not cover that host"

/* How a server is spoken to. Zeroed, it is in the clear. */
struct security {
    const struct site *site; /* whose origin it is */
    struct text name;        /* that its certificate must have */
    bool is_stranger;        /* it is not shown the site's client certificate */
    bool is_node;            /* instead of all that, both ends prove their identities */
};

#define NODE_SECURITY(is_secure) ((struct security){.is_node = (is_secure)})

/* What transport_identity() will be. */
uint64_t security_identity(const struct transports *transports, struct security security);

/* As transports_connect(). With TLS, the transport is open only once the server has been checked,
 * and nothing that is written goes out before. */
struct transport secure_connect(struct transports *transports, const struct endpoint *remote,
                                struct security security, struct payer payer, struct task *owner,
                                enum transport_error *error);
