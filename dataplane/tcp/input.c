/* Arriving segments (RFC 9293, 3.10.7), with the checks of RFC 5961 and RFC 7323. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"

#define CHALLENGE_GAP_MS 500
#define OVERTAKEN_TICKS_MAX 200

/* Limited for each connection: a shared limit tells an outsider about other people's. A repeat of
 * old data is always answered, as it means that our acknowledgement was lost. */
static bool challenge(struct tcp_conn *conn, const struct segment *segment) {
    uint32_t now_ms = timestamp_now(conn->tcp, 0);
    if (segment_length(segment) > 0 && !(segment->flags & (TCP_SYN | TCP_RST))) {
        receive_note_duplicate(conn, segment);
        schedule_ack(conn);
    } else if (now_ms - conn->challenged_ms >= CHALLENGE_GAP_MS) {
        conn->challenged_ms = now_ms;
        schedule_ack(conn);
    }
    return DROP(conn->tcp->stats, tcp_unacceptable);
}

static bool is_in_window(const struct tcp_conn *conn, const struct segment *segment) {
    uint32_t length = segment_length(segment);
    seq_t last = segment->seq + length - (length > 0);
    /* The right edge itself counts, so that a closed window still lets acknowledgements in. */
    seq_t edge = seq_before(conn->rcv_edge, conn->rcv_nxt) ? conn->rcv_nxt : conn->rcv_edge;
    return last - conn->rcv_nxt <= edge - conn->rcv_nxt + (last - segment->seq);
}

static void on_reset(struct tcp_conn *conn, const struct segment *segment) {
    /* Some stacks reset after their FIN with the FIN's own number. */
    if (segment->seq == conn->rcv_nxt ||
        (conn->fin_received && segment->seq + 1 == conn->rcv_nxt)) {
        conn->tcp->stats->tcp_resets_received++;
        conn_end(conn, TCP_RESET);
    } else if (is_in_window(conn, segment)) {
        challenge(conn, segment);
    } else {
        conn->tcp->stats->tcp_unacceptable++;
    }
}

/* PAWS (RFC 7323, 5). A bare acknowledgement that has just been overtaken can do no harm, and may
 * be the only one with some SACK. */
static bool is_outdated(const struct tcp_conn *conn, const struct segment *segment) {
    uint32_t grace = segment_length(segment) == 0 ? OVERTAKEN_TICKS_MAX : 0;
    return seq_before(segment->options.ts_value + grace, conn->ts_recent);
}

static bool is_acceptable(struct tcp_conn *conn, const struct segment *segment) {
    bool stamped = conn->timestamps && segment->options.has_timestamp;
    if (segment->flags & TCP_SYN || !is_in_window(conn, segment) ||
        (stamped && is_outdated(conn, segment)))
        return challenge(conn, segment);
    if (!(segment->flags & TCP_ACK))
        return DROP(conn->tcp->stats, tcp_unacceptable);
    if (conn->state != TCP_SYN_RECEIVED &&
        conn->snd_nxt - segment->ack > conn->snd_nxt - conn->snd_una + conn->snd_wnd_max)
        return challenge(conn, segment);
    if (stamped && !seq_before(conn->rcv_acked, segment->seq) &&
        seq_before(conn->ts_recent, segment->options.ts_value))
        conn->ts_recent = segment->options.ts_value;
    return true;
}

static void on_synchronised(struct tcp_conn *conn, const struct segment *segment) {
    if (unlikely(conn->state == TCP_SYN_RECEIVED) && is_bare_syn(segment))
        conn->ecn &= offers_ecn(segment); /* it may have given that up to get through */
    if (!is_acceptable(conn, segment))
        return;
    if (conn->state == TCP_SYN_RECEIVED && !handshake_complete(conn, segment))
        return;
    if (conn->ecn)
        ecn_receive(conn, segment);
    acknowledge(conn, segment);
    receive_data(conn, segment);
    if (!fin_acknowledged(conn) || !conn->fin_received) {
        schedule_output(conn);
        return;
    }
    if (conn->acks_due > 0 && conn->next_hop->state == NEIGHBOUR_KNOWN)
        transmit_control(conn, conn->snd_nxt, TCP_ACK);
    if (!conn->closed_second)
        time_wait_enter(conn);
    conn_end(conn, TCP_OK);
}

static bool is_bare_ack(const struct segment *segment) {
    return segment->packet->complaint == COMPLAINT_NONE && segment->flags == TCP_ACK &&
           segment->data.len == 0 && segment->options.sack_count == 0;
}

/* Whether `next` tells all that `segment` does, and more, so that only it need be read. */
static bool is_superseded(const struct tcp_conn *conn, const struct segment *segment,
                          const struct segment *next) {
    return is_bare_ack(segment) && is_bare_ack(next) && conn->state == TCP_OPEN &&
           !conn->recovering && next->seq == segment->seq &&
           seq_before(conn->snd_una, segment->ack) && seq_before(segment->ack, next->ack) &&
           !seq_before(conn->snd_nxt, next->ack) &&
           !seq_before(next->options.ts_value, segment->options.ts_value);
}

static void dispatch(struct tcp *tcp, struct tcp_conn *conn, const struct segment *segment) {
    if (unlikely(segment->packet->complaint != COMPLAINT_NONE)) {
        if (conn != NULL)
            path_complaint(conn, segment);
        else
            tcp->stats->icmp_unmatched++;
    } else if (conn == NULL && (conn = handshake_stranger(tcp, segment)) == NULL) {
        return;
    } else if (conn->state == TCP_SYN_SENT) {
        handshake_syn_sent(conn, segment);
    } else if (segment->flags & TCP_RST) {
        on_reset(conn, segment);
    } else {
        on_synchronised(conn, segment);
    }
}

static void prefetch_entries(const struct tcp *tcp, uint64_t hash) {
    const struct tcp_conn *conn = bucket_of(tcp, hash)->conn;
    if (conn != NULL)
        conn_prefetch(conn);
    else
        time_wait_prefetch(tcp, hash);
}

/* What an acknowledgement of the last response will free, and whom the next request will wake. */
static void prefetch_in_flight(const struct tcp_conn *conn) {
    if (conn == NULL)
        return;
    prefetch(conn->outgoing.first);
    prefetch(conn->outgoing.last);
    prefetch_object(conn->scoreboard.sequence.ends.next, sizeof(struct sent));
    congestion_prefetch(conn);
    if (conn->owner == NULL)
        return;
    prefetch(conn->owner);
    prefetch((const char *)conn->owner + CACHE_LINE);
}

void tcp_input(struct tcp *tcp, const struct packet packets[], size_t count) {
    struct segment segments[BURST];
    uint64_t hashes[BURST];
    bool follows[BURST]; /* a segment of the same connection */
    size_t valid = 0;
    ASSERT(count <= BURST);
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = &segments[valid];
        if (!segment_parse(&packets[i], segment)) {
            tcp->stats->rx_malformed++;
            continue;
        }
        follows[valid] = valid > 0 && endpoint_equal(&segment->remote, &segment[-1].remote) &&
                         endpoint_equal(&segment->local, &segment[-1].local);
        hashes[valid] =
            follows[valid] ? hashes[valid - 1] : table_hash(tcp, &segment->remote, &segment->local);
        prefetch(bucket_of(tcp, hashes[valid++]));
    }
    for (size_t i = 0; i < min_of(valid, PREFETCH_AHEAD); i++)
        prefetch_entries(tcp, hashes[i]);
    for (size_t i = 0; i < valid; i++) {
        if (i + PREFETCH_AHEAD < valid && !follows[i + PREFETCH_AHEAD])
            prefetch_entries(tcp, hashes[i + PREFETCH_AHEAD]);
        if (i + PREFETCH_AHEAD / 2 < valid && !follows[i + PREFETCH_AHEAD / 2])
            prefetch_in_flight(bucket_of(tcp, hashes[i + PREFETCH_AHEAD / 2])->conn);
        struct tcp_conn *conn =
            table_find(bucket_of(tcp, hashes[i]), &segments[i].remote, &segments[i].local);
        if (i + 1 == valid || !follows[i + 1] || conn == NULL ||
            !is_superseded(conn, &segments[i], &segments[i + 1]))
            dispatch(tcp, conn, &segments[i]);
    }
}
