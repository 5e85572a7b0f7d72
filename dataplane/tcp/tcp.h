/* TCP without I/O: packets and the time come in, frames go to `struct net`.
 *
 * A connection has an owner, a task that is woken when bytes, room or an error arrive. The owner
 * lets go with tcp_close() or tcp_abort(), once, also after an error.
 * Thread: one worker. No call blocks or allocates. */
#pragma once

#include "dataplane/tcp/connection.h"
#include "dataplane/tcp/strays.h"
#include "dataplane/tcp/time_wait.h"

struct tcp_service {
    bool (*listens)(struct tcp_service *service, uint16_t port);
    /* The new connection's owner, or NULL to reset it. */
    struct task *(*accept)(struct tcp_service *service, struct tcp_conn *conn);
};

struct tcp {
    struct net *net;
    struct loop *loop;
    struct stats *stats;
    struct buffers *buffers;
    struct ledger *ledger;
    struct tcp_service *service;
    void (*pull)(struct tcp_conn *conn); /* see tcp_offer() */
    void (*add_cost_above)(const struct tcp_conn *conn, struct chain_cost *cost); /* of its `tls` */
    uint8_t algorithm;         /* for connections that we accept; those we open use CUBIC */
    uint8_t ecn_use;           /* an enum ecn_use */
    tick_t stall_timeout;      /* for a peer that takes nothing of what is queued for it */
    uint16_t mss_clamp;        /* for IPv4; 0 for none */
    struct rate stranger_rate; /* of answers to segments that have no connection */
    uint8_t secret[16];
    uint64_t draws, port_walks[1024];
    tick_t cookies_valid_until;
    seq_t first_seq_bits; /* set in every initial sequence number, by tests that want it to wrap */

    struct pool conns, sents, islands, throttles, congestions;
    struct bucket { /* together, as opening and closing need both */
        struct tcp_conn *conn;
        struct time_wait_chain time_waits;
    } * buckets;
    uint64_t bucket_count;
    tick_t relieve_at;
    struct time_waits time_waits;
    uint32_t half_open_count;
    struct list output, crowd; /* see schedule.c */
    struct list half_open, evicted;
    struct list borrowing; /* connections whose incoming bytes may lie in this turn's packets */
    struct backlog {       /* see backlog.c */
        int32_t credit;    /* segments that may be invited */
        bool was_behind, turn;
        tick_t behind_at, earned_at, burst_time;
        struct list held_acks[SIDE_COUNT]; /* by who is over their share */
    } backlog;
    struct strays strays;
};

void tcp_init(struct tcp *tcp, struct net *net, struct buffers *buffers, struct ledger *ledger,
              struct tcp_service *service, uint32_t connections, const uint8_t secret[16]);
void tcp_destroy(struct tcp *tcp);

/* One turn is tcp_input(), the owners' tasks, tcp_keep_input() and tcp_output(). Packets are read
 * in place until tcp_keep_input(). tcp_output() returns whether it has more to send at once. */
void tcp_input(struct tcp *tcp, const struct packet packets[], size_t count);
void tcp_keep_input(struct tcp *tcp);
bool tcp_output(struct tcp *tcp);

/* Call before tcp_output(). Wins back buffers if they are short. The owner of a connection that has
 * to give way, for this or for any other resource, finds TCP_NO_ROOM. */
void tcp_relieve(struct tcp *tcp);

/* Bytes may be written before it is open. NULL, with `*error` set, if it cannot start. */
struct tcp_conn *tcp_connect(struct tcp *tcp, const struct endpoint *remote, struct payer payer,
                             struct task *owner, enum tcp_error *error);

/* An accepted connection begins with its client alone. */
void tcp_set_payer(struct tcp_conn *conn, struct payer payer);

/* Paces what it sends from now on, so that it keeps to its part of a client's and a site's bytes a
 * second. */
void tcp_throttle(struct tcp_conn *conn, struct limits *limits,
                  const struct allowance allowances[SIDE_COUNT]);

/* If another is at work, it starts afresh with this one when it next has nothing outstanding. */
static inline void tcp_set_algorithm(struct tcp_conn *conn, enum congestion_algorithm algorithm) {
    conn->algorithm = (uint8_t)algorithm;
}

/* Bytes a second that the peer has lately taken, while there were any to take. 0 if it has never
 * been sent more than the initial window. */
uint64_t tcp_goodput(const struct tcp_conn *conn);

/* Brings its charges up to date, roughly while buffers are plentiful. TCP does so by itself
 * whenever it sends or receives. */
void tcp_recount(struct tcp_conn *conn);

/* Whether the buffers that are left should not go to work that nobody has asked for. */
bool tcp_is_short_of_buffers(const struct tcp *tcp);

/* Whether new work that needs buffers may begin. Others may be told to give way for it. */
bool tcp_has_buffers_for(struct tcp *tcp, struct payer payer);

/* Enough for a whole TLS record or HTTP/2 frame, which is of no use until all of it has come. */
#define TCP_ALLOWANCE_MIN (32 * KIB)

uint64_t tcp_allowance_when_tight(const struct tcp_conn *conn);

/* How many bytes it may keep in buffers, in either direction. */
static inline uint64_t tcp_allowance(const struct tcp_conn *conn) {
    return unlikely(buffers_are_tight(conn->tcp->buffers)) ? tcp_allowance_when_tight(conn)
                                                           : UINT64_MAX;
}

/* The next run of received bytes. Valid until tcp_consume() or the end of the turn. */
static inline struct text tcp_peek(const struct tcp_conn *conn) {
    return chain_front(&conn->incoming);
}

void tcp_consume(struct tcp_conn *conn, size_t bytes);

/* For an owner that cannot answer until more has come, which the peer may be holding back for an
 * acknowledgement. Has the one that is being delayed sent now. */
void tcp_expect_more(struct tcp_conn *conn);

/* When the peer last took or gave something. It cannot while it is our own limit that stops it. */
static inline tick_t tcp_moved_at(const struct tcp_conn *conn) {
    return awaits_throttle(conn) ? conn->tcp->loop->now : conn->progress_at;
}

/* Whether nothing is left to read and no more will come. `fin_received` tells a clean end. */
static inline bool tcp_drained(const struct tcp_conn *conn) {
    return conn->incoming.bytes == 0 && (conn->fin_received || conn->error != TCP_OK);
}

/* How much more is worth queueing. When that is nothing, the owner is woken once it is more. */
size_t tcp_send_room(struct tcp_conn *conn);

/* How much both windows have room for, and its pace would send before the next few timers. */
size_t tcp_sendable(const struct tcp_conn *conn);

/* Each queues all of `bytes`, whatever tcp_send_room() says, or nothing if buffers have run out.
 * Pinned bytes are not copied: the connection holds `pin` until they are acknowledged. */
bool tcp_write(struct tcp_conn *conn, struct text bytes);
bool tcp_write_pinned(struct tcp_conn *conn, struct text bytes, pin_t *pin);

/* As tcp_write(), of what has been built in chain_reserve()'s room. */
bool tcp_write_reserved(struct tcp_conn *conn, const struct builder *reserved);

/* For an owner that writes at the last moment, straight to `outgoing`. While less than a segment is
 * unsent, tcp_output() calls `pull`, until that clears `conn->pulls`. It must not let go. */
void tcp_offer(struct tcp_conn *conn);

/* Spares a pass over the pinned bytes that were last written, whose sum_of() the caller knows. */
static inline void tcp_tell_sum(struct tcp_conn *conn, struct text bytes, uint16_t sum) {
    struct span *last = conn->outgoing.last;
    if (last != NULL && last->data == bytes.data && last->len == bytes.len)
        last->sum = sum;
}

/* Sends what is queued and then FIN, and goes on receiving. */
void tcp_shutdown(struct tcp_conn *conn);

/* Sends what is queued and then FIN. What the peer still sends is discarded, without a reset that
 * could destroy our last bytes. */
void tcp_close(struct tcp_conn *conn);

/* Resets the connection, so that the peer cannot take the bytes so far for all there were. */
void tcp_abort(struct tcp_conn *conn);

/* A number that no peer can foresee. */
uint64_t tcp_unguessable(struct tcp *tcp);

/* Resets every connection. Owners are woken, and find an error. */
void tcp_reset_all(struct tcp *tcp);

/* Answers the control plane, if it has asked. */
void tcp_answer_listing(const struct tcp *tcp, struct listing *listing);
