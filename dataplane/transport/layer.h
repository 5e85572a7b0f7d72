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
    struct stats *stats;
    struct acceptor *acceptor;
    const struct settings *settings; /* to be set again after each change */
    bool is_closed;                  /* to new clients, as we are stopping */
    uint32_t client_count;
    /* Connections by a hash of the client. Clients that share a counter share the limit. */
    uint32_t per_client[1 << 17];
    struct handshakes handshakes;
};

/* `transports` starts zeroed, and `tcp` has been given its `service`. */
void transports_init(struct transports *transports, struct tcp *tcp, struct acceptor *acceptor,
                     const struct store_handle *store);
void transports_destroy(struct transports *transports);

/* For tables of clients. An IPv6 subscriber has at least a /64 to choose from, and counts once. */
uint64_t transports_hash_client(const struct transports *transports, const struct address *address);

/* The count of an accepted transport's client, which is held to tcp.connections_per_client. */
uint32_t *transports_client_count(struct transports *transports, struct transport transport);

/* Call just before an accepted transport is closed or aborted. */
void transports_forget_client(struct transports *transports, struct transport transport);

/* Bytes may be written before it is open. If it cannot start, there is none, and `*error` is set.
 */
struct transport transports_connect(struct transports *transports, const struct endpoint *remote,
                                    struct task *owner, enum transport_error *error);

/* Whether the buffers that are left should be kept for hits, and for work that has begun. */
static inline bool transports_short_of_buffers(const struct transports *transports) {
    return buffers_low(transports->tcp->buffers);
}

bool transports_have_address(const struct transports *transports, const struct address *address);

/* For hash tables whose keys a peer may choose. */
uint64_t transports_hash(const struct transports *transports, const struct endpoint *endpoint);

/* A number that no peer can foresee. */
uint64_t transports_unguessable(struct transports *transports);
