/* Round-trip estimates (RFC 6298), and everything that a connection does when time passes. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

#define RTO_INITIAL SECOND
#define RTO_MARGIN_MIN (200 * MILLISECOND) /* covers a peer's delayed acknowledgement */
#define RTO_MAX (60 * SECOND)
#define BACKOFF_MAX 10
#define PROBE_MARGIN (2 * MILLISECOND)
#define HALF_OPEN_LIMIT (30 * SECOND)
#define FIN_WAIT_LIMIT (30 * SECOND)

void rtt_sample(struct rtt *rtt, tick_t sample) {
    uint32_t value = (uint32_t)clamp(sample, 1, RTO_MAX);
    if (rtt->least == 0) {
        *rtt = (struct rtt){.smoothed = value, .variation = value / 2, .least = value};
        return;
    }
    uint32_t error = value > rtt->smoothed ? value - rtt->smoothed : rtt->smoothed - value;
    rtt->variation = (3 * rtt->variation + error) / 4;
    rtt->smoothed = (7 * rtt->smoothed + value) / 8;
    rtt->least = (uint32_t)min_of(rtt->least, value);
}

tick_t echo_age(const struct tcp_conn *conn, const struct segment *segment) {
    tick_t age =
        (timestamp_now(conn->tcp, conn->ts_offset) - segment->options.ts_echo) * MILLISECOND;
    bool is_exact = conn->timestamps && conn->scoreboard.reordering == 0;
    return is_exact && segment->options.has_timestamp && age < RTO_MAX ? age + MILLISECOND : 0;
}

tick_t retransmission_timeout(const struct tcp_conn *conn) {
    const struct rtt *rtt = &conn->rtt;
    tick_t base = rtt->least == 0
                      ? RTO_INITIAL
                      : rtt->smoothed + max_of(4 * (tick_t)rtt->variation, RTO_MARGIN_MIN);
    return min_of(base << conn->backoff, RTO_MAX);
}

void alarm_set(struct tcp_conn *conn, enum tcp_alarm alarm, tick_t after) {
    conn->alarm = alarm;
    conn->alarm_at = now_of(conn) + after;
}

/* RFC 8985, 7.2. */
static bool may_probe_tail(const struct tcp_conn *conn) {
    return conn->state == TCP_OPEN && conn->sack && conn->rtt.least != 0 && !conn->recovering &&
           !conn->probe_outstanding && conn->scoreboard.sacked_count == 0;
}

/* With no next hop, none have been pulled. */
static bool has_bytes(const struct tcp_conn *conn) {
    return conn->outgoing.bytes > 0 || conn->pulls;
}

static void choose_alarm(struct tcp_conn *conn) {
    tick_t timeout = retransmission_timeout(conn);
    if (conn->snd_una == conn->snd_nxt) {
        if (!conn->is_throttled && (has_bytes(conn) || (conn->closing && !conn->fin_sent)))
            alarm_set(conn, ALARM_PERSIST, timeout);
    } else if (may_probe_tail(conn)) {
        tick_t margin = conn->scoreboard.flight_bytes <= conn->mss ? RTO_MARGIN_MIN : PROBE_MARGIN;
        alarm_set(conn, ALARM_TAIL_PROBE, min_of(2 * (tick_t)conn->rtt.smoothed + margin, timeout));
    } else {
        alarm_set(conn, ALARM_RETRANSMIT, timeout);
    }
}

/* When the connection ends unless the peer makes progress; 0 while that is up to the owner. */
static tick_t deadline(const struct tcp_conn *conn) {
    if (conn->state == TCP_SYN_RECEIVED)
        return conn->progress_at + HALF_OPEN_LIMIT;
    if (fin_acknowledged(conn))
        return conn->owner == NULL ? conn->progress_at + FIN_WAIT_LIMIT : 0;
    bool waiting = (has_bytes(conn) || conn->closing) && !awaits_throttle(conn);
    return conn->state == TCP_OPEN && waiting ? conn->progress_at + conn->tcp->stall_timeout : 0;
}

static void set_timer(struct tcp_conn *conn) {
    tick_t due = sooner(conn->alarm != ALARM_NONE ? conn->alarm_at : 0, deadline(conn));
    due = sooner(due, pacing_due(conn));
    if (unlikely(conn->is_throttled) && conn->throttle->ready_at > now_of(conn))
        due = sooner(due, conn->throttle->ready_at);
    timer_set(conn->tcp->loop, &conn->timer, sooner(due, conn->ack_at));
}

void timers_update(struct tcp_conn *conn) {
    if (conn->alarm == ALARM_NONE)
        choose_alarm(conn);
    set_timer(conn);
}

static void on_retransmission_timeout(struct tcp_conn *conn) {
    conn->tcp->stats->tcp_timeouts++;
    conn->backoff += conn->backoff < BACKOFF_MAX;
    if (conn->state == TCP_OPEN) {
        conn->timeouts_in_a_row += conn->timeouts_in_a_row < BACKOFF_MAX;
        path_suspect_black_hole(conn);
        recover_from_timeout(conn);
    } else {
        conn->syn_due = true;
    }
}

static void ring(struct tcp_conn *conn) {
    enum tcp_alarm alarm = conn->alarm;
    conn->alarm = ALARM_NONE;
    if (alarm == ALARM_RETRANSMIT) {
        on_retransmission_timeout(conn);
    } else if (alarm == ALARM_REORDER) {
        detect_losses(conn);
    } else {
        conn->probe_due = true;
        conn->probe_outstanding = alarm == ALARM_TAIL_PROBE;
        conn->backoff += alarm == ALARM_PERSIST && conn->backoff < BACKOFF_MAX;
    }
    schedule_output(conn);
}

void timers_fire(struct timer *timer) {
    struct tcp_conn *conn = CONTAINER_OF(timer, struct tcp_conn, timer);
    conn_prefetch(conn);
    tick_t end = deadline(conn);
    if (end != 0 && end <= now_of(conn)) {
        if (conn->state == TCP_OPEN) {
            conn->tcp->stats->tcp_stalled++;
            transmit_reset(conn);
        }
        conn_end(conn, TCP_TIMED_OUT);
        return;
    }
    if (conn->alarm != ALARM_NONE && conn->alarm_at <= now_of(conn))
        ring(conn);
    if (conn->ack_at != 0 && conn->ack_at <= now_of(conn)) {
        conn->ack_at = 0;
        schedule_ack(conn);
    }
    if (conn->pacing || conn->is_throttled) {
        congestion_prefetch(conn);
        prefetch(conn->unsent.span);
        schedule_output(conn);
    }
    set_timer(conn); /* output will choose the next alarm, but may have to wait for the port */
}
