/* Deciding what to send, and sending it. Everything waits for the end of the turn, so that an
 * acknowledgement rides on the response and one covers a whole burst. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

/* What one connection may send before the next has its turn. */
#define SEGMENTS_PER_VISIT 32

/* One connection's turn at sending. */
struct visit {
    struct tcp_conn *conn;
    uint32_t segments_left;
    uint32_t bytes;
    bool is_window_full;
};

static struct cursor send_run(struct visit *visit, struct sent *sent) {
    struct cursor past = transmit_data(visit->conn, sent);
    uint32_t bytes = sent_bytes(sent), mss = visit->conn->mss;
    visit->bytes += bytes;
    visit->segments_left =
        (uint32_t)excess(visit->segments_left, bytes <= mss ? 1 : (bytes + mss - 1) / mss);
    return past;
}

static void retransmit(struct visit *visit, struct sent *sent) {
    struct tcp_conn *conn = visit->conn;
    conn->tcp->stats->tcp_retransmits++;
    conn->retransmits++;
    if (sent->seq == conn->snd_una && conn->alarm != ALARM_REORDER)
        conn->alarm = ALARM_NONE; /* it gets a full timeout of its own */
    recovery_note_repeat(conn, sent);
    send_run(visit, sent);
}

static bool window_allows(struct visit *visit, uint32_t len) {
    uint32_t in_flight = visit->conn->scoreboard.flight_bytes;
    visit->is_window_full = in_flight != 0 && in_flight + len > visit->conn->window;
    return !visit->is_window_full;
}

static bool send_lost(struct visit *visit, struct sent *sent) {
    struct tcp_conn *conn = visit->conn;
    if (!scoreboard_split(conn, sent, conn->mss))
        return false;
    if (!conn->retransmit_due && !window_allows(visit, sent->end - sent->seq))
        return false;
    conn->retransmit_due = false;
    retransmit(visit, sent);
    return true;
}

/* Each acknowledgement makes room for two segments, and a frame costs about the same with thirty.
 * So where no pace makes bursts, room is saved up to a third of the window. */
static bool awaits_more_room(const struct tcp_conn *conn, uint64_t room, uint64_t wanted) {
    return room < wanted && room < conn->window / 3 && !conn->recovering &&
           conn->next_hop->interface->carrier->splits && !is_far(conn);
}

/* How many bytes may go, given that a full segment may. */
static uint32_t run_length(struct visit *visit, uint32_t unsent, uint32_t peers_room) {
    const struct tcp_conn *conn = visit->conn;
    uint64_t wanted =
        min_of(min_of(unsent, peers_room), (uint64_t)visit->segments_left * conn->mss);
    uint64_t room = max_of(excess(conn->window, conn->scoreboard.flight_bytes), conn->mss);
    visit->is_window_full = awaits_more_room(conn, room, wanted);
    uint32_t len = visit->is_window_full ? 0 : (uint32_t)min_of(wanted, room);
    return len == unsent && !conn->pulls ? len : len - len % conn->mss;
}

/* A probe goes whatever the congestion window says, and however little the peer has room for. */
static bool send_new(struct visit *visit, bool probing) {
    struct tcp_conn *conn = visit->conn;
    if (conn->fin_sent)
        return false;
    uint32_t outstanding = unacknowledged_bytes(conn), unsent = conn->outgoing.bytes - outstanding;
    uint32_t peers_room = (uint32_t)excess(conn->snd_wnd, outstanding);
    uint32_t wanted = (uint32_t)min_of(unsent, conn->mss),
             len = (uint32_t)min_of(wanted, peers_room);
    if (len == 0 && !(conn->closing && unsent == 0))
        return false;
    bool silly = len < wanted && len < conn->snd_wnd_max / 2; /* RFC 9293, 3.8.6.2.1 */
    if (!probing && (silly || !window_allows(visit, len)))
        return false;
    if (unlikely(conn->throttle != NULL) && len > 0 && !shaping_allows(conn, len))
        return false;
    bool may_run = len == conn->mss && !probing && conn->throttle == NULL;
    if (may_run && (len = run_length(visit, unsent, peers_room)) == 0)
        return false;
    struct pool *sents = &conn->tcp->sents;
    if (unlikely(pool_available(sents) <= sents->limit / 32)) /* the rest are for cutting runs */
        return DROP(conn->tcp->stats, tcp_no_buffer);
    struct sent *sent = pool_take(sents);

    bool fin = conn->closing && len == unsent;
    *sent = (struct sent){.seq = conn->snd_nxt, .end = conn->snd_nxt + len + fin, .fin = fin};
    if (len > 0) {
        sent->data = outstanding == 0 ? chain_start(&conn->outgoing) : conn->unsent;
        cursor_take(&sent->data, 0); /* off the end of a span that may be freed first */
    }
    conn->unsent = send_run(visit, sent);
    conn->snd_nxt = sent->end;
    conn->fin_sent = sent->fin;
    if (conn->alarm == ALARM_PERSIST)
        conn->backoff = 0;
    if (conn->alarm == ALARM_PERSIST || conn->alarm == ALARM_TAIL_PROBE)
        conn->alarm = ALARM_NONE;
    return true;
}

/* Draws an acknowledgement from a peer that is silent, or whose window is shut. */
static void send_probe(struct tcp_conn *conn) {
    struct visit visit = {.conn = conn, .segments_left = 1};
    conn->probe_due = false;
    if (send_new(&visit, true))
        return;
    struct sent *last = scoreboard_last_segment(conn);
    if (last != NULL)
        retransmit(&visit, last);
    else
        transmit_control(conn, conn->snd_una - 1, TCP_ACK);
}

static bool has_more(struct tcp_conn *conn) {
    while (conn->pulls && conn->outgoing.bytes - unacknowledged_bytes(conn) < conn->mss)
        conn->tcp->pull(conn);
    return conn->outgoing.bytes + conn->closing != conn->snd_nxt - conn->snd_una ||
           !list_empty(&conn->scoreboard.lost);
}

/* Tells congestion control what has ended the visit. */
static void conclude(const struct visit *visit, bool has_spent_allowance) {
    struct tcp_conn *conn = visit->conn;
    struct congestion *congestion = conn->congestion;
    uint32_t in_flight = conn->scoreboard.flight_bytes;
    bool is_dry = conn->is_throttled || !has_more(conn);
    pacing_spend(conn, visit->bytes, has_spent_allowance && !is_dry);
    congestion->limiting = visit->is_window_full || (has_spent_allowance && !is_dry);
    if (visit->is_window_full)
        congestion->full_until = congestion->counts.delivered + in_flight;
    else if ((is_dry || !has_spent_allowance) && in_flight < conn->window) /* or the peer is full */
        rate_note_app_limited(&congestion->counts, in_flight);
    if (visit->bytes == 0)
        return;
    congestion->used = in_flight;
    /* An owner that queues little must not have to wait a round trip to hear that it has gone. */
    if (conn->wants_room && conn->outgoing.bytes - unacknowledged_bytes(conn) < tcp_sendable(conn))
        wake_owner(conn);
}

/* Returns how many segments it sent, and has the connection visited again if it could go on. */
static unsigned send_data(struct tcp_conn *conn) {
    unsigned most = SEGMENTS_PER_VISIT;
    if (conn->congestion != NULL && conn->snd_una == conn->snd_nxt && has_more(conn))
        congestion_resume(conn);
    if (conn->congestion != NULL)
        most = pacing_allowance(conn, most);
    if (conn->probe_due)
        send_probe(conn);
    if (unlikely(conn->is_throttled))
        shaping_resume(conn);
    struct visit visit = {.conn = conn, .segments_left = most};
    while (visit.segments_left > 0 && has_more(conn)) {
        struct sent *lost = LIST_HEAD_ITEM(&conn->scoreboard.lost, struct sent, in_queue);
        if (!(lost != NULL ? send_lost(&visit, lost) : send_new(&visit, false)))
            break;
    }
    unsigned count = most - visit.segments_left;
    if (unlikely(visit.is_window_full))
        congestion_begin(conn);
    if (conn->congestion != NULL)
        conclude(&visit, count == most);
    if (count == most && count > 0 && pacing_due(conn) == 0)
        schedule_output(conn);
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

unsigned output_visit(struct tcp_conn *conn) {
    unsigned count = 0;
    if (!reach_next_hop(conn))
        return 0;
    if (conn->state == TCP_OPEN) {
        count = send_data(conn);
    } else {
        /* Until the handshake ends, our SYN is the answer to everything. */
        if (conn->syn_due || conn->acks_due > 0) {
            transmit_syn(conn);
            conn->backoff += !conn->syn_due && conn->backoff == 0; /* spoils the RTT sample */
            conn->sent_at = now_of(conn);
        }
        conn->syn_due = false;
        conn->acks_due = 0;
    }
    if (conn->acks_due > 0 && !backlog_holds_ack(conn))
        for (; conn->acks_due > 0; conn->acks_due--)
            transmit_control(conn, conn->snd_nxt, TCP_ACK);
    timers_update(conn);
    charges_follow(conn);
    return count;
}
