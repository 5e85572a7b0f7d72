/* A stream of bytes to one peer, with back-pressure: TCP, or TLS on it.
 *
 * A transport has an owner: a task that is woken when bytes, room or an error arrive. The owner
 * ends it once, with transport_close() or transport_abort(), also after an error.
 * Thread: one worker. No call blocks or allocates. */
#pragma once

#include "dataplane/tls/connection.h"

struct transport {
    struct tcp_conn *conn; /* NULL if there is none */
};

enum transport_error {
    TRANSPORT_OK = TCP_OK,
    TRANSPORT_RESET = TCP_RESET,
    TRANSPORT_REFUSED = TCP_REFUSED,
    TRANSPORT_TIMED_OUT = TCP_TIMED_OUT,
    TRANSPORT_UNREACHABLE = TCP_UNREACHABLE,
    TRANSPORT_NO_ROOM = TCP_NO_ROOM,
    TRANSPORT_BAD_RECORD = TLS_BROKEN,
    TRANSPORT_HANDSHAKE_FAILED = TLS_HANDSHAKE_FAILED,
    TRANSPORT_UNTRUSTED = TLS_UNTRUSTED,
    TRANSPORT_EXPIRED = TLS_EXPIRED,
    TRANSPORT_WRONG_NAME = TLS_WRONG_NAME,
};

static inline struct transport plain_transport(struct tcp_conn *conn) {
    return (struct transport){conn};
}

static inline bool transport_exists(struct transport transport) {
    return transport.conn != NULL;
}

static inline bool transport_is_secure(struct transport transport) {
    return transport.conn->tls != NULL;
}

/* The id that another node has proved on it, or 0. */
static inline uint64_t transport_node(struct transport transport) {
    return transport_is_secure(transport) ? transport.conn->tls->node : 0;
}

/* 0 unless it was opened with TLS. Then it differs with the name and the files. */
static inline uint64_t transport_identity(struct transport transport) {
    return transport_is_secure(transport) ? transport.conn->tls->identity : 0;
}

static inline void transport_set_owner(struct transport transport, struct task *owner) {
    *(transport_is_secure(transport) ? &transport.conn->tls->owner : &transport.conn->owner) =
        owner;
}

static inline const struct endpoint *transport_remote(struct transport transport) {
    return &transport.conn->remote;
}

static inline const struct endpoint *transport_local(struct transport transport) {
    return &transport.conn->local;
}

/* It is open for as long as the transport exists, so it can be a surcharge's parent. */
static inline struct charge *transport_charge(struct transport transport) {
    return &transport.conn->charge;
}

static inline struct tenant *transport_client(struct transport transport) {
    return transport_charge(transport)->payer.on[CLIENT_SIDE];
}

static inline struct tenant *transport_origin(struct transport transport) {
    return transport_charge(transport)->payer.on[ORIGIN_SIDE];
}

static inline void transport_set_payer(struct transport transport, struct payer payer) {
    tcp_set_payer(transport.conn, payer);
}

/* Keeps its client. `origin` may be NULL. */
static inline void transport_set_origin(struct transport transport, struct tenant *origin) {
    transport_set_payer(transport, (struct payer){{transport_client(transport), origin}});
}

/* As tcp_throttle(). TLS's own bytes count too. */
static inline void transport_throttle(struct transport transport, struct limits *limits,
                                      const struct allowance allowances[SIDE_COUNT]) {
    tcp_throttle(transport.conn, limits, allowances);
}

static inline struct allowance transport_allowance(struct transport transport, enum side side) {
    const struct throttle *throttle = transport.conn->throttle;
    return throttle != NULL ? throttle->allowances[side] : (struct allowance){0};
}

static inline bool transport_is_throttled(struct transport transport) {
    return transport.conn->is_throttled;
}

/* For all that is sent from now on, also of what has been queued. */
static inline void transport_set_dscp(struct transport transport, uint8_t dscp) {
    transport.conn->dscp = dscp;
}

static inline void transport_set_congestion(struct transport transport,
                                            enum congestion_algorithm algorithm) {
    tcp_set_algorithm(transport.conn, algorithm);
}

static inline uint64_t transport_goodput(struct transport transport) {
    return tcp_goodput(transport.conn);
}

static inline const struct rtt *transport_rtt(struct transport transport) {
    return &transport.conn->rtt;
}

static inline tick_t transport_moved_at(struct transport transport) {
    return tcp_moved_at(transport.conn);
}

static inline bool transport_is_open(struct transport transport) {
    const struct tls_conn *tls = transport.conn->tls;
    return transport.conn->state == TCP_OPEN && (tls == NULL || (tls->is_open && tls->error == 0));
}

static inline enum transport_error transport_error(struct transport transport) {
    return (enum transport_error)(transport_is_secure(transport) ? tls_error(transport.conn->tls)
                                                                 : transport.conn->error);
}

/* Whether ALPN has chosen HTTP/2. */
static inline bool transport_is_h2(struct transport transport) {
    return transport_is_secure(transport) && transport.conn->tls->is_h2;
}

/* What has been received. Its bytes are valid until transport_consume() or the end of the turn. */
static inline const struct chain *transport_input(struct transport transport) {
    return transport_is_secure(transport) ? &transport.conn->tls->incoming
                                          : &transport.conn->incoming;
}

/* The next run of it. */
static inline struct text transport_peek(struct transport transport) {
    return chain_front(transport_input(transport));
}

/* A copy of as much of it as the room takes. */
struct text transport_start(struct transport transport, struct builder room);

static inline void transport_consume(struct transport transport, size_t bytes) {
    if (transport_is_secure(transport))
        tls_consume(transport.conn->tls, bytes);
    else
        tcp_consume(transport.conn, bytes);
}

static inline size_t transport_unread(struct transport transport) {
    return transport_input(transport)->bytes;
}

/* Whether no more will come. */
static inline bool transport_input_ended(struct transport transport) {
    return transport_is_secure(transport)
               ? transport.conn->tls->has_ended
               : transport.conn->fin_received || transport.conn->error != TCP_OK;
}

static inline bool transport_drained(struct transport transport) {
    return transport_unread(transport) == 0 && transport_input_ended(transport);
}

/* Whether the peer has ended its side in good order, so that no byte can be missing. With
 * TLS, that takes a close_notify. */
static inline bool transport_peer_closed(struct transport transport) {
    return transport_is_secure(transport) ? transport.conn->tls->has_close_notify
                                          : transport.conn->fin_received;
}

/* Call before waiting for input that the peer may be holding back for an acknowledgement. */
static inline void transport_expect_more(struct transport transport) {
    tcp_expect_more(transport.conn);
}

/* While the peer is waiting for us it is not stalling, so it is not evicted to make room. */
static inline void transport_set_peer_waiting(struct transport transport, bool is_waiting) {
    transport.conn->awaits_us = is_waiting;
}

/* Bytes that have been written, and that the peer has not acknowledged. */
static inline size_t transport_unacknowledged(struct transport transport) {
    return transport.conn->outgoing.bytes +
           (transport_is_secure(transport) ? transport.conn->tls->outgoing.bytes : 0);
}

/* Whether more is worth queueing. If not, the owner is woken once it is. */
static inline bool transport_has_room(struct transport transport) {
    return transport_is_secure(transport) ? tls_has_room(transport.conn->tls)
                                          : tcp_send_room(transport.conn) > 0;
}

/* Bytes that have been written, and have not yet been sent. */
static inline size_t transport_unsent(struct transport transport) {
    return transport_unacknowledged(transport) - unacknowledged_bytes(transport.conn);
}

/* For an owner that may yet change its mind about what goes next: how much more would be sent at
 * once, or very soon. */
#define TRANSPORT_SOON_BYTES (16 * KIB)
#define TRANSPORT_PROMPT_MAX (96 * KIB)

static inline size_t transport_prompt_room(struct transport transport) {
    return excess(min_of(tcp_sendable(transport.conn), TRANSPORT_PROMPT_MAX) + TRANSPORT_SOON_BYTES,
                  transport_unsent(transport));
}

/* Has the owner woken when some of what is unsent has gone. */
static inline void transport_await_room(struct transport transport) {
    transport.conn->wants_room = true;
    if (transport_is_secure(transport))
        transport.conn->tls->wants_room = true;
}

/* For an owner that has no more to send, and need not be woken for room. */
static inline void transport_stop_sending(struct transport transport) {
    if (transport_is_secure(transport))
        transport.conn->tls->wants_room = false;
    else
        transport.conn->wants_room = false;
}

/* Each queues all of `bytes`, with or without room, or nothing if buffers have run out. Pinned
 * bytes are not copied: the transport holds `pin` for as long as it needs them. */
static inline bool transport_write(struct transport transport, struct text bytes) {
    return transport_is_secure(transport) ? tls_write(transport.conn->tls, bytes, NULL)
                                          : tcp_write(transport.conn, bytes);
}

static inline bool transport_write_pinned(struct transport transport, struct text bytes,
                                          pin_t *pin) {
    return transport_is_secure(transport) ? tls_write(transport.conn->tls, bytes, pin)
                                          : tcp_write_pinned(transport.conn, bytes, pin);
}

/* The first or, with a pin, the second. */
static inline bool transport_send(struct transport transport, struct text bytes, pin_t *pin) {
    return pin != NULL ? transport_write_pinned(transport, bytes, pin)
                       : transport_write(transport, bytes);
}

/* Whether it is sure to take so many copied bytes, with so many short or pinned pieces beside. */
static inline bool transport_can_write(struct transport transport, size_t pieces, size_t bytes) {
    struct tcp *tcp = transport.conn->tcp;
    return buffers_room(tcp->buffers) >= bytes + pieces * BLOCK_BYTES ||
           DROP(tcp->stats, tcp_no_buffer);
}

/* Room to build up to TRANSPORT_RESERVE_MAX bytes in place, on an open transport. Nothing else may
 * be written anywhere until transport_commit(), which fails as a write does. */
#define TRANSPORT_RESERVE_MAX BLOCK_BYTES

static inline struct builder transport_reserve(struct transport transport) {
    return chain_reserve(transport.conn->tcp->buffers);
}

static inline bool transport_commit(struct transport transport, const struct builder *reserved) {
    return transport_is_secure(transport) ? tls_write_reserved(transport.conn->tls, reserved)
                                          : tcp_write_reserved(transport.conn, reserved);
}

/* Gives the sum_of() the pinned bytes that were last written, which saves a pass over them. */
static inline void transport_tell_sum(struct transport transport, struct text bytes, uint16_t sum) {
    tcp_tell_sum(transport.conn, bytes, sum);
}

/* Ends our side after what is queued, and goes on receiving. */
static inline void transport_shutdown(struct transport transport) {
    if (transport_is_secure(transport))
        tls_shutdown(transport.conn->tls);
    else
        tcp_shutdown(transport.conn);
}

/* Sends what is queued, and then ends in good order. */
void transport_close(struct transport transport);

/* Ends at once, in a way that the peer cannot mistake for the end of the data. */
void transport_abort(struct transport transport);

/* Counts the bytes that are written to a transport. If the connection is lost, the count falls back
 * to what the peer acknowledged. */
struct byte_meter {
    uint64_t bytes;
    seq_t counted_to;
};

struct byte_meter meter_start(struct transport transport);

/* Call at least once for every 2 GiB. */
uint64_t meter_read(struct byte_meter *meter, struct transport transport);
