/* What the parts of TCP ask of each other. */
#pragma once

#include "dataplane/net/steer.h"
#include "dataplane/tcp/segment.h"
#include "dataplane/tcp/tcp.h"

#define RECEIVE_CAPACITY_INITIAL (64 * KIB)
#define RECEIVE_CAPACITY_MAX (8 * MIB)
#define RECEIVE_SCALE 8
#define MSS_DEFAULT 536
#define MSS_MIN 216 /* below this, a peer could make us spend a packet on a few bytes */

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

static inline uint32_t timestamp_now(const struct tcp *tcp, uint32_t offset) {
    return (uint32_t)(tcp->loop->now / MILLISECOND) + offset;
}

/* A repeat that overtakes new data makes the peer drop that data for its older timestamp, and so
 * causes more repeats. On a path that reorders, the clock therefore moves in long steps. */
#define COARSE_TICKS 128

static inline uint32_t timestamp_for(const struct tcp_conn *conn) {
    uint32_t exact = timestamp_now(conn->tcp, conn->ts_offset);
    return conn->scoreboard.reordering != 0 ? exact | (COARSE_TICKS - 1) : exact;
}

/* The most that we take, or send, in one segment. */
static inline uint16_t own_mss(const struct tcp *tcp, const struct interface *interface,
                               const struct address *peer) {
    uint16_t most = net_payload_max(interface, peer) - sizeof(struct tcp_header);
    uint16_t clamped = tcp->mss_clamp + sizeof(struct ipv4_header) - ip_header_size(peer);
    return tcp->mss_clamp != 0 ? (uint16_t)min_of(clamped, most) : most;
}

static inline uint16_t offered_mss(const struct tcp_options *options) {
    return options->mss != 0 ? options->mss : MSS_DEFAULT;
}

static inline bool may_answer_stranger(struct tcp *tcp) {
    return rate_allows(&tcp->stranger_rate, tcp->loop->now) || DROP(tcp->stats, tcp_rate_limited);
}

static inline uint64_t table_hash(const struct tcp *tcp, const struct endpoint *remote,
                                  const struct endpoint *local) {
    /* When we intercept, the peer chooses our address too. */
    const uint64_t *own = local->address.halves;
    return mix(&tcp->net->seed, flow_hash(tcp->net, remote, local->port) ^ own[0], own[1]);
}

static inline struct bucket *bucket_of(const struct tcp *tcp, uint64_t hash) {
    return &tcp->buckets[hash & (tcp->bucket_count - 1)];
}

static inline struct bucket *table_bucket(const struct tcp *tcp, const struct endpoint *remote,
                                          const struct endpoint *local) {
    return bucket_of(tcp, table_hash(tcp, remote, local));
}

/* All that is read to take an acknowledgement, or to send. */
static inline void conn_prefetch(const struct tcp_conn *conn) {
    prefetch_object(conn, offsetof(struct tcp_conn, charge));
}

/* table.c: the life of a connection. */
struct tcp_conn *table_find(const struct bucket *bucket, const struct endpoint *remote,
                            const struct endpoint *local);
struct tcp_conn *conn_create(struct tcp *tcp, const struct endpoint *remote,
                             const struct endpoint *local, struct neighbour *next_hop);
/* Frees the connection too, unless it has an owner to tell. */
void conn_end(struct tcp_conn *conn, enum tcp_error error);
void conn_leave_half_open(struct tcp_conn *conn);

/* pressure.c. Those that admit may have another connection give way. */
void pressure_init(struct tcp *tcp);
bool pressure_wants_cookies(const struct tcp *tcp);
bool pressure_admits_client(struct tcp *tcp, const struct address *address);
bool pressure_admits_dial(struct tcp *tcp, struct payer payer);
void pressure_end_evicted(struct tcp *tcp);

static inline bool is_crowding(const struct tcp_conn *conn, enum side side) {
    return is_over_share(conn->tcp->ledger, RESOURCE_connections, side,
                         conn->charge.payer.on[side]);
}

/* output.c. Returns how many segments of data it sent. */
unsigned output_visit(struct tcp_conn *conn);

/* backlog.c. For a connection that owes an acknowledgement, which it is scheduled again to send. */
bool backlog_holds_ack(struct tcp_conn *conn);
void backlog_release(struct tcp *tcp); /* once in each turn */

static inline bool backlog_holds_any(const struct backlog *backlog) {
    return !list_empty(&backlog->held_acks[CLIENT_SIDE]) ||
           !list_empty(&backlog->held_acks[ORIGIN_SIDE]);
}

/* charges.c */
void charges_open(struct tcp_conn *conn, struct payer payer);
void charges_close(struct tcp_conn *conn);

/* A hit's few spans are not worth counting while they move, and there is plenty. */
#define UNCOUNTED_SPANS 8

static inline void charges_follow(struct tcp_conn *conn) {
    if (unlikely(conn->buffered != NULL || conn->pulls || conn->backoff > 0 ||
                 conn->islands != NULL ||
                 conn->incoming.spans + conn->outgoing.spans > UNCOUNTED_SPANS ||
                 buffers_are_tight(conn->tcp->buffers)))
        tcp_recount(conn);
}

/* shaping.c. The first is for a connection with a throttle, and counts the bytes if it is true. */
bool shaping_allows(struct tcp_conn *conn, uint32_t len);
void shaping_resume(struct tcp_conn *conn); /* before one that was throttled tries again */
void shaping_end(struct tcp_conn *conn);

/* path.c */
void path_complaint(struct tcp_conn *conn, const struct segment *ours);
void path_suspect_black_hole(struct tcp_conn *conn);
void path_retry_size(struct tcp_conn *conn);

/* handshake.c. A stranger has no connection, unless it brings a cookie: that one is returned. */
struct tcp_conn *handshake_stranger(struct tcp *tcp, const struct segment *segment);
void handshake_syn_sent(struct tcp_conn *conn, const struct segment *segment);
/* False if the connection did not open, and may be gone. */
bool handshake_complete(struct tcp_conn *conn, const struct segment *segment);

/* acknowledge.c: what the peer says of our bytes. */
void acknowledge(struct tcp_conn *conn, const struct segment *segment);

/* recovery.c */
void detect_losses(struct tcp_conn *conn);
void infer_loss(struct tcp_conn *conn, bool advanced, bool duplicate); /* for peers without SACK */
void recover_from_timeout(struct tcp_conn *conn);
void recovery_note_repeat(struct tcp_conn *conn, const struct sent *sent);
/* During a recovery, once snd_una has moved. */
void recovery_advance(struct tcp_conn *conn, const struct segment *segment);
/* For a segment with SACK blocks. */
void recovery_read_dsack(struct tcp_conn *conn, const struct segment *segment);

/* ecn.c. For a connection that has agreed on it, before the segment is acknowledged. */
void ecn_receive(struct tcp_conn *conn, const struct segment *segment);

/* A SYN asks with both flags, and the answer agrees with one. */
static inline bool offers_ecn(const struct segment *syn) {
    return (syn->flags & (TCP_ECE | TCP_CWR)) ==
           (syn->flags & TCP_ACK ? TCP_ECE : TCP_ECE | TCP_CWR);
}

/* receive.c: the peer's bytes. */
void receive_data(struct tcp_conn *conn, const struct segment *segment);
/* Has the next acknowledgement tell of any of its bytes that had come before. */
void receive_note_duplicate(struct tcp_conn *conn, const struct segment *segment);
void receive_discard_islands(struct tcp_conn *conn);
/* The window to advertise now, which never moves the right edge back. */
uint32_t receive_window(struct tcp_conn *conn);
/* How many more the peer could send if we acknowledged now. */
uint32_t receive_invited_segments(const struct tcp_conn *conn);
size_t receive_sack_blocks(struct tcp_conn *conn, struct sack_block blocks[], size_t most);

static inline bool owes_sack(const struct tcp_conn *conn) {
    return conn->islands != NULL || conn->duplicate.seq != conn->duplicate.end;
}

/* transmit.c */
void transmit_syn(struct tcp_conn *conn);
void transmit_control(struct tcp_conn *conn, seq_t seq, uint8_t flags);
/* Returns the place after the bytes sent. A new run is cut short at a segment whose bytes are too
 * scattered for one frame. */
struct cursor transmit_data(struct tcp_conn *conn, struct sent *sent);
void transmit_reset(struct tcp_conn *conn);
void transmit_answer(const struct segment *received, struct segment *answer);
void transmit_refusal(struct tcp *tcp, const struct segment *offending);

/* timers.c */
void rtt_sample(struct rtt *rtt, tick_t sample);
/* Since we sent the timestamp that the segment echoes, rounded up; 0 if that is not known. */
tick_t echo_age(const struct tcp_conn *conn, const struct segment *segment);
tick_t retransmission_timeout(const struct tcp_conn *conn);
void alarm_set(struct tcp_conn *conn, enum tcp_alarm alarm, tick_t after);
/* Chooses the alarm, unless one is running, and sets the timer. */
void timers_update(struct tcp_conn *conn);
void timers_fire(struct timer *timer);
