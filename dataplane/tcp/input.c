/* Arriving segments (RFC 9293, 3.10.7), with the checks of RFC 5961 and RFC 7323. */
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

static void prefetch_entries(const struct bucket *bucket) {
    if (bucket->conn != NULL) {
#pragma GCC unroll 16
        for (size_t at = 0; at < offsetof(struct tcp_conn, charge) + CACHE_LINE / 2;
             at += CACHE_LINE)
            prefetch((const char *)bucket->conn + at);
    } else if (bucket->time_wait != NULL) {
        prefetch(bucket->time_wait);
        prefetch(&bucket->time_wait->timestamps);
    }
}

/* What an acknowledgement of the last response will free, and whom the next request will wake. */
static void prefetch_in_flight(const struct tcp_conn *conn) {
    if (conn == NULL)
        return;
    prefetch(conn->outgoing.first);
    prefetch(conn->outgoing.last);
    prefetch(conn->scoreboard.sequence.ends.next);
    if (conn->owner == NULL)
        return;
    prefetch(conn->owner);
    prefetch((const char *)conn->owner + CACHE_LINE);
}

/* The block that an acknowledgement frees is likely to be filled again by a response of this turn.
 */
static void prefetch_sent_block(const struct tcp_conn *conn) {
    const struct span *span = conn != NULL ? conn->outgoing.first : NULL;
    for (size_t at = 0; span != NULL && span->kind == SPAN_BLOCK && at < min_of(span->len, 512);
         at += CACHE_LINE)
        prefetch(span->data + at);
}

void tcp_input(struct tcp *tcp, const struct packet packets[], size_t count) {
    struct segment segments[BURST];
    const struct bucket *buckets[BURST];
    size_t valid = 0;
    ASSERT(count <= BURST);
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = &segments[valid];
        if (!segment_parse(&packets[i], segment)) {
            tcp->stats->rx_malformed++;
            continue;
        }
        buckets[valid] = table_bucket(tcp, &segment->remote, &segment->local);
        prefetch(buckets[valid++]);
    }
    for (size_t i = 0; i < min_of(valid, PREFETCH_AHEAD); i++)
        prefetch_entries(buckets[i]);
    for (size_t i = 0; i < valid; i++) {
        if (i + PREFETCH_AHEAD < valid)
            prefetch_entries(buckets[i + PREFETCH_AHEAD]);
        if (i + PREFETCH_AHEAD / 2 < valid)
            prefetch_in_flight(buckets[i + PREFETCH_AHEAD / 2]->conn);
        if (i + 1 < valid)
            prefetch_sent_block(buckets[i + 1]->conn);
        dispatch(tcp, table_find(buckets[i], &segments[i].remote, &segments[i].local),
                 &segments[i]);
    }
}
