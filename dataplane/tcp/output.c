/* Deciding what to send, and sending it. Everything waits for the end of the turn, so that an
 * acknowledgement rides on the response and one covers a whole burst. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

/* What one connection, and all together, may send before the worker looks at its input again. */
#define SEGMENTS_PER_VISIT 32
#define SEGMENTS_PER_TURN (4 * BURST)

static struct path path_of(const struct tcp_conn *conn) {
    return (struct path){conn->next_hop->interface, conn->next_hop->mac, &conn->local.address,
                         &conn->remote.address};
}

static void prepare(struct tcp_conn *conn, struct segment *segment, seq_t seq, uint8_t flags) {
    segment->remote.port = conn->remote.port;
    segment->local.port = conn->local.port;
    segment->seq = seq;
    segment->ack = conn->rcv_nxt;
    segment->flags = flags;
    segment->window = (uint16_t)(receive_window(conn) >> conn->rcv_scale);
    memset(&segment->options, 0, offsetof(struct tcp_options, sacks));
    segment->options.has_timestamp = conn->timestamps;
    segment->options.ts_value = (uint32_t)(now_of(conn) / MILLISECOND) + conn->ts_offset;
    segment->options.ts_echo = conn->ts_recent;
}

static void send_empty(const struct path *path, const struct segment *segment) {
    net_end_packet(path, segment_start(path, segment), PROTOCOL_TCP);
}

static void send_control(struct tcp_conn *conn, seq_t seq, uint8_t flags) {
    struct path path = path_of(conn);
    struct segment segment;
    prepare(conn, &segment, seq, flags);
    if (flags & TCP_SYN) {
        segment.window = UINT16_MAX;
        segment.options.mss = own_mss(conn->next_hop);
        segment.options.has_scale = conn->scaling;
        segment.options.scale = RECEIVE_SCALE;
        segment.options.sack_permitted = conn->sack;
    } else if (conn->sack) {
        segment.options.sack_count = (uint8_t)receive_sack_blocks(
            conn, segment.options.sacks, SACK_BLOCKS_MAX - conn->timestamps);
    }
    send_empty(&path, &segment);
}

void output_reset(struct tcp_conn *conn) {
    if (conn->next_hop->state != NEIGHBOUR_KNOWN)
        return;
    conn->tcp->stats->tcp_resets_sent++;
    send_control(conn, conn->snd_nxt, TCP_RST | TCP_ACK);
}

void output_refusal(const struct segment *offending) {
    if (offending->flags & TCP_RST)
        return;
    struct path path = path_back(offending->packet);
    struct segment reset = {.remote = offending->remote, .local = offending->local};
    if (offending->flags & TCP_ACK) {
        reset.seq = offending->ack;
        reset.flags = TCP_RST;
    } else {
        reset.ack = offending->seq + segment_length(offending);
        reset.flags = TCP_RST | TCP_ACK;
    }
    path.interface->net->stats->tcp_resets_sent++;
    send_empty(&path, &reset);
}

/* Sends `sent` as it stands, and returns the cursor past its bytes. */
static struct cursor transmit(struct tcp_conn *conn, struct sent *sent) {
    uint32_t len = sent->end - sent->seq - sent->fin;
    bool last = sent->seq + len == conn->snd_una + conn->outgoing.bytes;
    struct path path = path_of(conn);
    struct segment segment;
    prepare(conn, &segment, sent->seq, TCP_ACK | (last ? TCP_PSH : 0) | (sent->fin ? TCP_FIN : 0));
    struct tx_frame *frame = segment_start(&path, &segment);
    struct cursor cursor = sent->data;
    while (frame->payload_len < len) {
        struct text run = cursor_take(&cursor, len - frame->payload_len);
        frame_add_piece(frame, run, cursor.span->pin);
    }
    net_end_packet(&path, frame, PROTOCOL_TCP);
    scoreboard_sent(conn, sent);
    conn->sent_at = now_of(conn);
    if (conn->islands == NULL) /* else a SACK is owed, for which a full segment has no room */
        conn->acks_due = 0;
    return cursor;
}

static void retransmit(struct tcp_conn *conn, struct sent *sent) {
    conn->tcp->stats->tcp_retransmits++;
    if (sent->seq == conn->snd_una && conn->alarm != ALARM_REORDER)
        conn->alarm = ALARM_NONE; /* it gets a full timeout of its own */
    transmit(conn, sent);
}

static bool congestion_allows(struct tcp_conn *conn, uint32_t len) {
    uint32_t in_flight = conn->board.flight_bytes;
    conn->congestion.limiting = in_flight > 0 && in_flight + len > conn->congestion.window;
    return !conn->congestion.limiting;
}

static bool send_lost(struct tcp_conn *conn, struct sent *sent) {
    if (!conn->retransmit_due && !congestion_allows(conn, sent->end - sent->seq))
        return false;
    conn->retransmit_due = false;
    retransmit(conn, sent);
    return true;
}

/* Points `sent` at the next unsent bytes: `most` of them, or as many as one frame can gather. */
static uint32_t gather(const struct tcp_conn *conn, struct sent *sent, uint32_t most) {
    struct cursor cursor =
        unacknowledged_bytes(conn) == 0 ? chain_start(&conn->outgoing) : conn->unsent;
    uint32_t len = 0;
    for (size_t pieces = 0; len < most && pieces < FRAME_PIECES_MAX; pieces++) {
        size_t taken = cursor_take(&cursor, most - len).len;
        if (pieces == 0)
            sent->data = (struct cursor){cursor.span, cursor.offset - (uint32_t)taken};
        len += (uint32_t)taken;
    }
    return len;
}

/* A probe goes whatever the congestion window says, and however little the peer has room for. */
static bool send_new(struct tcp_conn *conn, bool probing) {
    if (conn->fin_sent)
        return false;
    uint32_t outstanding = unacknowledged_bytes(conn), unsent = conn->outgoing.bytes - outstanding;
    uint32_t wanted = (uint32_t)min_of(unsent, conn->mss);
    uint32_t len = (uint32_t)min_of(wanted, excess(conn->snd_wnd, outstanding));
    if (len == 0 && !(conn->closing && unsent == 0))
        return false;
    bool silly = len < wanted && len < conn->snd_wnd_max / 2; /* RFC 9293, 3.8.6.2.1 */
    if (!probing && (silly || !congestion_allows(conn, len)))
        return false;
    struct sent *sent = pool_take(&conn->tcp->sents);
    if (sent == NULL)
        return DROP(conn->tcp->stats, tcp_no_buffer);

    *sent = (struct sent){.seq = conn->snd_nxt};
    len = gather(conn, sent, len);
    sent->fin = conn->fin_sent = conn->closing && len == unsent;
    sent->end = conn->snd_nxt += len + sent->fin;
    conn->unsent = transmit(conn, sent);
    if (conn->alarm == ALARM_PERSIST)
        conn->backoff = 0;
    if (conn->alarm == ALARM_PERSIST || conn->alarm == ALARM_TAIL_PROBE)
        conn->alarm = ALARM_NONE;
    return true;
}

/* Draws an acknowledgement from a peer that is silent, or whose window is shut. */
static void send_probe(struct tcp_conn *conn) {
    conn->probe_due = false;
    struct sent *last = LIST_TAIL_ITEM(&conn->board.first_copies, struct sent, in_queue);
    if (send_new(conn, true))
        return;
    if (last != NULL)
        retransmit(conn, last);
    else
        send_control(conn, conn->snd_una - 1, TCP_ACK);
}

/* RFC 5681, 4.1. */
static void restart_if_idle(struct tcp_conn *conn) {
    struct congestion *congestion = &conn->congestion;
    uint32_t initial = INITIAL_WINDOW_SEGMENTS * conn->mss;
    if (congestion->window <= initial || conn->snd_una != conn->snd_nxt ||
        now_of(conn) - conn->sent_at <= retransmission_timeout(conn))
        return;
    congestion->threshold =
        (uint32_t)max_of(congestion->threshold, congestion->window - congestion->window / 4);
    congestion->window = initial;
    conn->tcp->control->restart(conn);
}

static unsigned send_data(struct tcp_conn *conn) {
    restart_if_idle(conn);
    if (conn->probe_due)
        send_probe(conn);
    conn->congestion.limiting = false;
    unsigned count = 0;
    for (; count < SEGMENTS_PER_VISIT; count++) {
        struct sent *lost = LIST_HEAD_ITEM(&conn->board.lost, struct sent, in_queue);
        if (!(lost != NULL ? send_lost(conn, lost) : send_new(conn, false)))
            break;
    }
    if (count > 0)
        conn->congestion.used = conn->board.flight_bytes;
    return count;
}

/* False if the connection must wait for its next hop, or has ended for want of one. */
static bool reach_next_hop(struct tcp_conn *conn) {
    struct neighbour *next_hop = conn->next_hop;
    if (unlikely(now_of(conn) >= next_hop->trusted_until))
        neighbour_solicit(next_hop);
    if (likely(next_hop->state == NEIGHBOUR_KNOWN))
        return true;
    if (next_hop->state == NEIGHBOUR_FAILED && conn->state != TCP_OPEN) {
        conn_end(conn, TCP_UNREACHABLE);
        return false;
    }
    if (next_hop->state == NEIGHBOUR_UNKNOWN)
        list_append(&next_hop->waiters, &conn->output);
    else
        timers_update(conn); /* an open connection outlasts a short outage */
    return false;
}

/* Returns how many segments of data it sent. */
static unsigned visit(struct tcp_conn *conn) {
    unsigned count = 0;
    if (!reach_next_hop(conn))
        return 0;
    if (conn->state == TCP_OPEN) {
        count = send_data(conn);
    } else if (conn->state != TCP_TIME_WAIT) {
        /* Until the handshake ends, our SYN is the answer to everything. */
        if (conn->syn_due || conn->acks_due > 0) {
            send_control(conn, conn->snd_una,
                         conn->state == TCP_SYN_SENT ? TCP_SYN : TCP_SYN | TCP_ACK);
            conn->backoff += !conn->syn_due && conn->backoff == 0; /* spoils the RTT sample */
            conn->sent_at = now_of(conn);
        }
        conn->syn_due = false;
        conn->acks_due = 0;
    }
    for (; conn->acks_due > 0; conn->acks_due--)
        send_control(conn, conn->snd_nxt, TCP_ACK);
    if (count == SEGMENTS_PER_VISIT)
        schedule_output(conn);
    timers_update(conn);
    return count;
}

bool tcp_output(struct tcp *tcp) {
    struct list visiting;
    list_init(&visiting);
    list_splice(&visiting, &tcp->net->unblocked);
    list_splice(&visiting, &tcp->output);
    struct tcp_conn *conn;
    for (unsigned sent = 0; sent < SEGMENTS_PER_TURN &&
                            (conn = LIST_HEAD_ITEM(&visiting, struct tcp_conn, output)) != NULL;) {
        list_remove(&conn->output);
        if (conn->next_hop->interface->backed_up)
            schedule_output(conn);
        else
            sent += visit(conn);
    }
    list_splice(&visiting, &tcp->output); /* those not reached go first next time */
    list_splice(&tcp->output, &visiting);
    return !list_empty(&tcp->output);
}
