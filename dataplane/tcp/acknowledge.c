/* What an acknowledgement does: frees bytes, moves the peer's window, reveals loss, and informs
 * congestion control. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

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
    if (unlikely(conn->recovering))
        recovery_advance(conn, segment);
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

void acknowledge(struct tcp_conn *conn, const struct segment *segment) {
    if (unlikely(segment->options.sack_count > 0) && conn->sack)
        recovery_read_dsack(conn, segment);
    bool is_old = seq_before(segment->ack, conn->snd_una);
    if (is_old &&
        (segment->options.sack_count == 0 || !conn->sack || conn->snd_una == conn->snd_nxt))
        return;
    if (conn->snd_una == conn->snd_nxt && conn->outgoing.bytes == 0) { /* we are only receiving */
        update_peer_window(conn, segment);
        return;
    }
    struct delivery delivery = {.earlier_end = conn->scoreboard.delivered_end};
    bool advanced = seq_before(conn->snd_una, segment->ack);
    bool window_changed = !is_old && update_peer_window(conn, segment);
    bool duplicate = !conn->sack && !advanced && !window_changed && segment_length(segment) == 0 &&
                     conn->snd_una != conn->snd_nxt;
    if (advanced)
        advance(conn, segment, &delivery);
    if (conn->sack)
        for (size_t i = 0; i < segment->options.sack_count; i++)
            scoreboard_sack(conn, segment->options.sacks[i], &delivery);
    else
        infer_loss(conn, advanced, duplicate);

    measure_round_trip(conn, segment, delivery.rtt, advanced);
    if (conn->snd_una != conn->snd_nxt)
        detect_losses(conn);
    if (conn->congestion != NULL && (delivery.bytes > 0 || duplicate))
        congestion_tell_ack(conn, &delivery, duplicate);
    if (conn->wants_room && tcp_send_room(conn) > 0)
        wake_owner(conn);
}
