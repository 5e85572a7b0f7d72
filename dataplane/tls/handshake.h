/* A worker's side of its TLS handshakes: it carries their bytes to the handshake service and back.
 *
 * Those that have begun go first, and so do those with origins. New clients then take turns by
 * address, so one that floods us waits mostly for itself. Thread: one worker. */
#pragma once

#include "cache/arena/trust.h"
#include "dataplane/tls/connection.h"

#define HANDSHAKE_CLIENTS 4096 /* found by a hash, so two may share one */
#define HANDSHAKES_PER_CLIENT 128
#define WAITING_PER_CLIENT 1024

struct handshake_client {
    struct link turn;
    struct list waiting;
    uint32_t waiting_count, begun_count;
};

struct handshakes {
    struct tls_conns conns;
    struct handshake_rings *rings;
    struct handshake_ring *ring;
    const struct trust_shared *trust;
    uint32_t worker;
    /* Called when a client's handshake has ended. Unless it is open, it must then be closed. */
    void (*ended)(struct tls_conn *tls);
    struct pool pool;
    struct list urgent, turns;
    uint32_t vacant_count, vacant[HANDSHAKES_MAX];
    struct handshake *places[HANDSHAKES_MAX];
    struct handshake_client clients[HANDSHAKE_CLIENTS];
};

/* `all` starts zeroed. The caller then sets `trust` and `ended`. */
void handshakes_init(struct handshakes *all, struct tcp *tcp, struct handshake_rings *rings,
                     uint32_t worker);
void handshakes_destroy(struct handshakes *all);

bool handshakes_exchange_now(struct handshakes *all);

/* Takes the service's answers, and gives it more. Returns whether it did either. Call twice in a
 * turn: before the tasks run, and after. */
static inline bool handshakes_exchange(struct handshakes *all) {
    return (all->pool.used > 0 || all->ring->collected != all->ring->asked) &&
           handshakes_exchange_now(all);
}

/* Takes over the task of `tls`, whose hello must be waiting in the TCP connection. */
void handshake_as_server(struct handshakes *all, struct tls_conn *tls,
                         const struct handshake_order *order);

/* Makes `conn`, which we have dialled, a TLS client for the owner that it has. */
void handshake_as_client(struct handshakes *all, struct tcp_conn *conn,
                         const struct handshake_order *order, tick_t deadline);

/* For an owner that lets go first. */
void handshake_cancel(struct handshake *handshake);

/* The bytes at the start of the chain that are whole records, up to `most`. One that cannot be a
 * record counts as whole, so that it is refused without waiting. */
size_t whole_record_bytes(const struct chain *chain, size_t most);
