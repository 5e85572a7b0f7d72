/* TLS on a TCP connection. It is that connection's owner, and has an owner of its own above it.
 *
 * What the owner writes waits as plaintext, pinned or copied, and a record is sealed just before
 * it is sent, while the CPU's cache still holds it. TCP keeps the ciphertext for retransmissions,
 * so no record is ever sealed twice. Thread: one worker. No call blocks or allocates. */
#pragma once

#include "dataplane/tcp/tcp.h"
#include "dataplane/tls/record.h"

enum tls_error {
    TLS_BROKEN = TCP_NO_ROOM + 1, /* after the handshake */
    TLS_HANDSHAKE_FAILED,
    TLS_UNTRUSTED,
    TLS_EXPIRED,
    TLS_WRONG_NAME,
};

struct tls_conns {
    struct tcp *tcp;
    struct pool pool;
    uint64_t records_per_key;
    /* A server's first record has one, and lies still sealed at the start of the TCP's input. */
    void (*take_ticket)(struct tls_conn *tls, size_t record_bytes);
    char room[TLS_RECORD_MAX];
};

/* A handshake message that comes after the handshake, perhaps in several records. */
struct late_message {
    uint8_t header[4], header_len;
    uint32_t left;
};

struct tls_conn {
    struct timed_task timed;
    struct tls_conns *all;
    struct tcp_conn *tcp;
    struct task *owner;              /* NULL before a client is accepted, and once it is let go */
    struct chain incoming, outgoing; /* plaintext */
    uint8_t error;                   /* an enum tls_error, or TCP's if we have given up on it */
    bool is_open : 1, is_h2 : 1, is_client : 1, wants_ticket : 1, wants_room : 1;
    bool is_between_nodes : 1;
    bool has_ended : 1; /* nothing more will be added to `incoming` */
    bool has_close_notify : 1;
    bool is_closing : 1, has_sent_close : 1, owes_update : 1;
    uint16_t plaintext_max;
    struct late_message late;
    seq_t written;               /* counts the plaintext that was queued */
    seq_t sealed_to;             /* in TCP's sequence */
    uint32_t recent_bytes;       /* sealed since it was last idle */
    struct handshake *handshake; /* until it is open */
    uint64_t handshake_id;
    uint64_t identity; /* stands for the files that it was opened with, and a client's name */
    uint64_t node;     /* as in struct tls_session */
    uint8_t name_len;
    char name[HOST_MAX]; /* a server's: the one that the client asked for */
    struct tls_keys sending, receiving;
};

void tls_conns_init(struct tls_conns *all, struct tcp *tcp);
void tls_conns_destroy(struct tls_conns *all);

/* It takes `conn` over. Until tls_conn_open(), `run` is what its task does. */
struct tls_conn *tls_conn_create(struct tls_conns *all, struct tcp_conn *conn,
                                 void (*run)(struct task *task));
void tls_conn_open(struct tls_conn *tls, const struct tls_session *session);

/* Ends all input and output, and wakes the owner, who must still let go. */
void tls_conn_fail(struct tls_conn *tls, uint8_t error);

/* Wipes and frees it, and leaves the TCP connection to the caller. */
struct tcp_conn *tls_conn_destroy(struct tls_conn *tls);

/* These are as for TCP. */
void tls_consume(struct tls_conn *tls, size_t bytes);
bool tls_has_room(struct tls_conn *tls);
bool tls_write(struct tls_conn *tls, struct text bytes, pin_t *pin);
bool tls_write_reserved(struct tls_conn *tls, const struct builder *reserved);
void tls_shutdown(struct tls_conn *tls);
void tls_close(struct tls_conn *tls); /* not while it has a handshake */

static inline uint8_t tls_error(const struct tls_conn *tls) {
    return tls->error != 0 ? tls->error : tls->tcp->error;
}

/* As `written`, but less what can no longer reach the peer. Records' own bytes blur that a little.
 */
seq_t tls_queued_to(const struct tls_conn *tls);
