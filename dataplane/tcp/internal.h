/* What the parts of TCP ask of each other. */
#pragma once

#include "dataplane/tcp/segment.h"
#include "dataplane/tcp/tcp.h"

#define RECEIVE_CAPACITY_INITIAL (64 * KIB)
#define RECEIVE_CAPACITY_MAX (8 * MIB)
#define RECEIVE_SCALE 8

static inline tick_t now_of(const struct tcp_conn *conn) {
    return conn->tcp->loop->now;
}

static inline void wake_owner(struct tcp_conn *conn) {
    if (conn->owner != NULL)
        task_wake(conn->tcp->loop, conn->owner);
}

static inline void schedule_output(struct tcp_conn *conn) {
    if (!is_linked(&conn->output))
        list_append(&conn->tcp->output, &conn->output);
}

static inline void schedule_ack(struct tcp_conn *conn) {
    conn->acks_due += conn->acks_due == 0;
    schedule_output(conn);
}

/* The most that our own port can take in one segment. */
static inline uint16_t own_mss(const struct neighbour *next_hop) {
    return net_payload_max(next_hop->interface) - sizeof(struct tcp_header);
}

/* table.c: the life of a connection. */
struct tcp_conn **table_bucket(const struct tcp *tcp, const struct endpoint *remote,
                               uint16_t local_port);
struct tcp_conn *table_find(struct tcp_conn *const *bucket, const struct endpoint *remote,
                            const struct endpoint *local);
struct tcp_conn *conn_create(struct tcp *tcp, const struct endpoint *remote,
                             const struct endpoint *local, struct neighbour *next_hop);
/* Frees the connection too, unless it has an owner to tell. */
void conn_end(struct tcp_conn *conn, enum tcp_error error);
void conn_enter_time_wait(struct tcp_conn *conn);

/* handshake.c. `previous` is a connection in TIME-WAIT that this SYN may replace. */
void handshake_listen(struct tcp *tcp, const struct segment *segment, struct tcp_conn *previous);
void handshake_syn_sent(struct tcp_conn *conn, const struct segment *segment);
/* False if the connection did not open, and may be gone. */
bool handshake_complete(struct tcp_conn *conn, const struct segment *segment);

/* acknowledge.c: what the peer says of our bytes. */
void acknowledge(struct tcp_conn *conn, const struct segment *segment);
void detect_losses(struct tcp_conn *conn);
void recover_from_timeout(struct tcp_conn *conn);

/* receive.c: the peer's bytes. */
void receive_data(struct tcp_conn *conn, const struct segment *segment);
void receive_discard_islands(struct tcp_conn *conn);
/* The window to advertise now, which never moves the right edge back. */
uint32_t receive_window(struct tcp_conn *conn);
size_t receive_sack_blocks(const struct tcp_conn *conn, struct sack_block blocks[], size_t most);

/* output.c */
void output_reset(struct tcp_conn *conn);
void output_refusal(const struct segment *offending);

/* timers.c */
void rtt_sample(struct rtt *rtt, tick_t sample);
tick_t retransmission_timeout(const struct tcp_conn *conn);
void alarm_set(struct tcp_conn *conn, enum tcp_alarm alarm, tick_t after);
/* Chooses the alarm, unless one is running, and sets the timer. */
void timers_update(struct tcp_conn *conn);
void timers_fire(struct timer *timer);
