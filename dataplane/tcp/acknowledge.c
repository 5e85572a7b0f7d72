/* What an acknowledgement does: frees bytes, moves the peer's window, reveals loss, and grows or
 * shrinks the congestion window. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

#define REORDERING_MAX 8

static void back_off(struct tcp_conn *conn) {
    conn->congestion.undo_window = conn->timestamps ? conn->congestion.window : 0;
    conn->congestion.undo_threshold = conn->congestion.threshold;
    conn->congestion.repeated = false;
    uint32_t threshold = conn->tcp->control->back_off(conn);
    conn->congestion.threshold = (uint32_t)max_of(threshold, 2 * (uint64_t)conn->mss);
}

static void begin_recovery(struct tcp_conn *conn) {
    back_off(conn);
    conn->congestion.window = conn->congestion.threshold;
    conn->recovering = conn->retransmit_due = true;
    conn->recover = conn->snd_nxt;
}

void recover_from_timeout(struct tcp_conn *conn) {
    if (!conn->recovering)
        back_off(conn);
    conn->tcp->control->restart(conn);
    conn->congestion.window = conn->mss;
    conn->recovering = conn->timed_out = true;
    conn->recover = conn->snd_nxt;
    scoreboard_mark_all_lost(&conn->scoreboard);
}

void detect_losses(struct tcp_conn *conn) {
    tick_t wait = conn->sack ? scoreboard_detect_losses(conn) : 0;
    if (wait != 0)
        alarm_set(conn, ALARM_REORDER, wait);
    if (!list_empty(&conn->scoreboard.lost) && !conn->recovering)
        begin_recovery(conn);
}

/* An echo from before our first repeat shows that the original arrived, and was only late. */
static void undo_if_needless(struct tcp_conn *conn, const struct segment *segment) {
    struct congestion *congestion = &conn->congestion;
    if (congestion->undo_window == 0 || !congestion->repeated)
        return;
    if (conn->recovering && segment->options.has_timestamp && conn->scoreboard.sacked_count == 0 &&
        seq_before(segment->options.ts_echo, congestion->undo_timestamp)) {
        congestion->window = (uint32_t)max_of(congestion->window, congestion->undo_window);
        congestion->threshold = congestion->undo_threshold;
        conn->tcp->control->restart(conn);
        conn->scoreboard.reordering +=
            !conn->timed_out && conn->scoreboard.reordering < REORDERING_MAX;
        conn->recovering = conn->timed_out = false;
        scoreboard_forgive(&conn->scoreboard);
        conn->tcp->stats->tcp_undone++;
    }
    congestion->undo_window = 0;
}

static void grow_window(struct tcp_conn *conn, uint32_t delivered) {
    struct congestion *congestion = &conn->congestion;
    /* A window that the sender does not fill proves nothing about the path. */
    if (congestion->window < congestion->threshold) {
        uint64_t justified =
            min_of(congestion->limiting ? UINT32_MAX : 2 * (uint64_t)congestion->used,
                   congestion->threshold);
        if (congestion->window < justified)
            congestion->window = (uint32_t)min_of(congestion->window + delivered, justified);
    } else if (congestion->limiting) {
        conn->tcp->control->avoid(conn, delivered, now_of(conn));
    } else {
        conn->tcp->control->pause(conn);
    }
    congestion->window = (uint32_t)min_of(congestion->window, CONGESTION_WINDOW_MAX);
}

/* Returns whether the window changed. */
static bool update_peer_window(struct tcp_conn *conn, const struct segment *segment) {
    if (seq_before(segment->seq, conn->snd_wl1) && segment->ack == conn->snd_wl2)
        return false;
    uint32_t before = conn->snd_wnd;
    conn->snd_wnd = (uint32_t)segment->window << conn->snd_scale;
    conn->snd_wnd_max = (uint32_t)max_of(conn->snd_wnd_max, conn->snd_wnd);
    conn->snd_wl1 = segment->seq;
    conn->snd_wl2 = segment->ack;
    return conn->snd_wnd != before;
}

static void advance(struct tcp_conn *conn, const struct segment *segment,
                    struct delivery *delivery) {
    seq_t ack = segment->ack;
    uint64_t bytes = min_of(ack - conn->snd_una, unacknowledged_bytes(conn));
    chain_drop(conn->tcp->buffers, &conn->outgoing, bytes);
    conn->snd_una = ack;
    conn->progress_at = now_of(conn);
    conn->timeouts_in_a_row = conn->duplicate_acks = 0;
    conn->alarm = ALARM_NONE;
    scoreboard_acknowledge(conn, delivery);
    undo_if_needless(conn, segment);
    if (conn->recovering && !seq_before(ack, conn->recover))
        conn->recovering = conn->timed_out = false;
    if (unlikely(conn->mss_before_silence != 0) && !conn->recovering)
        path_retry_size(conn);
}

/* Until a round trip has been measured, the timers stay backed off (RFC 6298, 5; RFC 8985, 7.3).
 * Where it is not known which copy arrived, only a timestamp can measure one (RFC 7323, 4). */
static void measure_round_trip(struct tcp_conn *conn, const struct segment *segment, tick_t rtt,
                               bool advanced) {
    if (rtt == 0 && advanced)
        rtt = echo_age(conn, segment);
    if (rtt == 0)
        return;
    rtt_sample(&conn->rtt, rtt);
    if (advanced) {
        conn->backoff = 0;
        conn->probe_outstanding = false;
    }
}

/* For peers without SACK: fast retransmit, and NewReno's partial acknowledgements (RFC 6582). */
static void infer_loss(struct tcp_conn *conn, bool advanced, bool duplicate) {
    struct sent *oldest = scoreboard_oldest(&conn->scoreboard);
    if (oldest == NULL || oldest->retransmitted)
        return;
    if (advanced ? conn->recovering : duplicate && ++conn->duplicate_acks == DUPLICATE_THRESHOLD) {
        scoreboard_mark_lost(&conn->scoreboard, oldest);
        conn->retransmit_due = !conn->timed_out;
    }
}

void acknowledge(struct tcp_conn *conn, const struct segment *segment) {
    if (seq_before(segment->ack, conn->snd_una))
        return;
    if (conn->snd_una == conn->snd_nxt && conn->outgoing.bytes == 0) { /* we are only receiving */
        update_peer_window(conn, segment);
        return;
    }
    struct delivery delivery = {.earlier_end = conn->scoreboard.delivered_end};
    bool advanced = segment->ack != conn->snd_una;
    bool window_changed = update_peer_window(conn, segment);
    if (advanced)
        advance(conn, segment, &delivery);
    if (conn->sack)
        for (size_t i = 0; i < segment->options.sack_count; i++)
            scoreboard_sack(conn, segment->options.sacks[i], &delivery);
    else
        infer_loss(conn, advanced, !window_changed && segment_length(segment) == 0);

    measure_round_trip(conn, segment, delivery.rtt, advanced);
    if (conn->snd_una != conn->snd_nxt)
        detect_losses(conn);
    if (delivery.bytes > 0 && (!conn->recovering || conn->timed_out))
        grow_window(conn, delivery.bytes);
    if (conn->wants_room && tcp_send_room(conn) > 0)
        wake_owner(conn);
}
