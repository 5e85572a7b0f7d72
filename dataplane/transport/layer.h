/* Where a worker's transports come from: it accepts clients on the listeners' ports, and connects
 * to other servers. Thread: that worker. */
#pragma once

#include "dataplane/tls/handshake.h"
#include "dataplane/transport/transport.h"

struct acceptor {
    /* Returns the new transport's owner. That must call transports_forget_client() at the end.
     * A TLS listener's comes after its handshake, or else is plain and is to be relayed. */
    struct task *(*accept)(struct acceptor *acceptor, struct transport transport,
                           const struct listener *listener);
};

struct transports {
    struct tcp_service service;
    struct tcp *tcp;
    struct loop *loop;
    struct ledger *ledger;
    struct stats *stats;
    struct acceptor *acceptor;
    const struct settings *settings; /* to be set again after each change */
    bool is_closed;                  /* to new clients, as we are stopping */
    uint32_t client_count;
    struct handshakes handshakes;
};

/* `transports` starts zeroed, and `tcp` has been given its `service`. */
void transports_init(struct transports *transports, struct tcp *tcp, struct acceptor *acceptor,
                     const struct store_handle *store);
void transports_destroy(struct transports *transports);

/* Call just before an accepted transport is closed or aborted. */
void transports_forget_client(struct transports *transports, struct transport transport);

/* Bytes may be written before it is open. If it cannot start, there is none, and `*error` is set.
 */
struct transport transports_connect(struct transports *transports, const struct endpoint *remote,
                                    struct payer payer, struct task *owner,
                                    enum transport_error *error);

/* Whether the buffers that are left should not go to work that nobody has asked for. */
static inline bool transports_short_of_buffers(const struct transports *transports) {
    return tcp_is_short_of_buffers(transports->tcp);
}

/* Whether a fetch may begin. Others may be told to give way for it. */
static inline bool transports_have_buffers_for(struct transports *transports, struct payer payer) {
    return tcp_has_buffers_for(transports->tcp, payer);
}

bool transports_have_address(const struct transports *transports, const struct address *address);

/* For hash tables whose keys a peer may choose. */
uint64_t transports_hash(const struct transports *transports, const struct endpoint *endpoint);

/* A number that no peer can foresee. */
uint64_t transports_unguessable(struct transports *transports);
