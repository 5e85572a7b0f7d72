#include "dataplane/tcp/bbr.h"

#include "dataplane/tcp/internal.h"

#define PACING_MARGIN_PERCENT 1
#define HEADROOM_PERCENT 15
#define PIPE_MIN_SEGMENTS 4
#define FULL_BW_ROUNDS 3
#define STARTUP_LOST_RANGES 6
#define STARTUP_MARKED_ROUNDS 2
#define DRAIN_ROUNDS 3
#define RENO_ROUNDS_MAX 63
#define PROBE_WAIT_MIN (2 * SECOND)
#define PROBE_RTT_LASTS (200 * MILLISECOND)

static const struct {
    uint16_t pacing, window; /* percent */
} gains[] = {
    [BBR_STARTUP] = {277, 200},  [BBR_DRAIN] = {50, 200},   [BBR_DOWN] = {90, 200},
    [BBR_CRUISE] = {100, 200},   [BBR_REFILL] = {100, 200}, [BBR_UP] = {125, 225},
    [BBR_PROBE_RTT] = {100, 50},
};

static bool is_in_probe_bw(const struct bbr *b) {
    return b->state >= BBR_DOWN && b->state <= BBR_UP;
}

static bool is_accelerating(const struct bbr *b) {
    return b->state == BBR_STARTUP || b->state == BBR_REFILL || b->state == BBR_UP;
}

static uint32_t in_flight(const struct tcp_conn *conn) {
    return conn->scoreboard.flight_bytes;
}

static uint64_t pipe_min(const struct tcp_conn *conn) {
    return PIPE_MIN_SEGMENTS * (uint64_t)conn->mss;
}

/* Enough for bursts at the sender, in the network and at the receiver. */
static uint64_t with_bursts(const struct tcp_conn *conn, uint64_t bytes) {
    return max_of(bytes, 3 * (uint64_t)pacing_burst(conn) * conn->mss) +
           (bbr_of(conn)->state == BBR_UP ? 2 * conn->mss : 0);
}

static uint64_t target_inflight(const struct tcp_conn *conn) {
    return min_of(bbr_bdp(conn, bbr_bw(&bbr_of(conn)->model)), conn->window);
}

static uint64_t inflight_with_headroom(const struct tcp_conn *conn) {
    uint64_t most = bbr_of(conn)->model.bounds.inflight_longterm;
    return max_of(excess(most, max_of(conn->mss, most * HEADROOM_PERCENT / 100)), pipe_min(conn));
}

static uint64_t probe_rtt_window(const struct tcp_conn *conn) {
    return max_of(bbr_bdp(conn, bbr_bw(&bbr_of(conn)->model)) * gains[BBR_PROBE_RTT].window / 100,
                  pipe_min(conn));
}

static bool has_drained(const struct tcp_conn *conn, uint64_t bw) {
    return in_flight(conn) <= with_bursts(conn, bbr_bdp(conn, bw));
}

static void set_pace(struct tcp_conn *conn, uint64_t gain) {
    const struct bbr *b = bbr_of(conn);
    uint64_t rate = bbr_bw(&b->model) * gain * (100 - PACING_MARGIN_PERCENT) / 10000;
    if ((b->has_filled_pipe && rate > 0) || rate > conn->congestion->pacing_rate)
        conn->congestion->pacing_rate = rate;
}

static uint64_t window_bound(const struct tcp_conn *conn) {
    const struct bbr *b = bbr_of(conn);
    uint64_t most = b->model.bounds.inflight_shortterm;
    if (b->state == BBR_PROBE_RTT)
        most = min_of(most, probe_rtt_window(conn));
    if (b->state == BBR_PROBE_RTT || b->state == BBR_CRUISE)
        return min_of(most, inflight_with_headroom(conn));
    return is_in_probe_bw(b) ? min_of(most, b->model.bounds.inflight_longterm) : most;
}

static void set_window(struct tcp_conn *conn, uint32_t acked) {
    const struct bbr *b = bbr_of(conn);
    uint64_t wanted =
        with_bursts(conn, bbr_bdp(conn, bbr_bw(&b->model)) * gains[b->state].window / 100 +
                              bbr_extra_acked(&b->model));
    uint64_t window = conn->window;
    if (b->has_filled_pipe)
        window = min_of(window + acked, wanted);
    else if (window < wanted || conn->congestion->counts.delivered < initial_window(conn))
        window += acked;
    conn->window = (uint32_t)max_of(min_of(window, window_bound(conn)), pipe_min(conn));
}

static void save_window(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    bool is_reduced = conn->recovering || b->state == BBR_PROBE_RTT;
    b->prior_window = (uint32_t)max_of(conn->window, is_reduced ? b->prior_window : 0);
}

static void restore_window(struct tcp_conn *conn) {
    conn->window = (uint32_t)max_of(conn->window, bbr_of(conn)->prior_window);
}

static void restart_full_bw(struct bbr *b, uint64_t rate) {
    b->full_bw = rate;
    b->full_bw_count = 0;
}

/* The pipe is full once the rate has not grown by a quarter in three rounds. */
static void check_full_bw(struct bbr *b, const struct rate_sample *sample) {
    if (b->full_bw_count == FULL_BW_ROUNDS || !sample->starts_round || sample->is_app_limited)
        return;
    if (sample->rate >= b->full_bw + b->full_bw / 4)
        restart_full_bw(b, sample->rate);
    else
        b->has_filled_pipe |= ++b->full_bw_count == FULL_BW_ROUNDS;
}

/* What was sent before now may yet prove lost, but we have answered for that already. */
static void note_slowing(struct tcp_conn *conn) {
    bbr_of(conn)->has_slowed = true;
    bbr_of(conn)->slowed_at = conn->scoreboard.transmitted + 1;
}

static void enter(struct tcp_conn *conn, enum bbr_state state) {
    bbr_of(conn)->state = (uint8_t)state;
    rate_begin_round(&conn->congestion->counts);
}

/* The waits are random, so that flows do not probe together. */
static void enter_down(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    uint64_t draw = tcp_unguessable(conn->tcp);
    bbr_forget_signals(&b->model);
    b->rounds = draw & 1;
    b->phase_ends_at = now_of(conn) + PROBE_WAIT_MIN + (draw >> 1) % SECOND;
    b->is_probe_stopping = true;
    enter(conn, BBR_DOWN);
}

static void enter_refill(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    bbr_forget_shortterm(&b->model);
    b->up_rounds = 0;
    b->up_acked = 0;
    b->was_precautionary = b->is_probe_stopping = b->has_slowed = false;
    enter(conn, BBR_REFILL);
}

/* The long-term bound grows by one segment in the first round, and twice as many in each next. */
static void steepen(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    b->up_acked_per_step = (uint32_t)max_of(conn->window >> b->up_rounds, conn->mss);
    b->up_rounds += b->up_rounds < 30;
}

static void enter_up(struct tcp_conn *conn, const struct rate_sample *sample) {
    bbr_of(conn)->is_probe_sample = true;
    restart_full_bw(bbr_of(conn), sample->rate);
    steepen(conn);
    enter(conn, BBR_UP);
}

static void end_startup_at_loss(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    b->undo_state = BBR_STARTUP;
    note_slowing(conn);
    b->has_filled_pipe = true;
    b->model.bounds.inflight_longterm = (uint32_t)min_of(
        max_of(bbr_bdp(conn, bbr_bw(&b->model)), b->model.inflight_latest), CONGESTION_WINDOW_MAX);
}

static void end_loss_round(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr *b = bbr_of(conn);
    bool is_heavy = conn->sack ? b->model.lost_ranges >= STARTUP_LOST_RANGES &&
                                     bbr_is_too_lossy(conn, sample->lost, sample->prior_in_flight)
                               : b->model.is_loss_in_round;
    b->marked_rounds += b->state == BBR_STARTUP && b->model.is_mark_in_round;
    if (b->state == BBR_STARTUP && (is_heavy || b->marked_rounds >= STARTUP_MARKED_ROUNDS))
        end_startup_at_loss(conn);
    if (!is_accelerating(b))
        bbr_lower_bounds(conn, sample);
}

static bool is_held_by_longterm(const struct tcp_conn *conn) {
    const struct congestion *congestion = conn->congestion;
    return conn->window >= bbr_of(conn)->model.bounds.inflight_longterm &&
           congestion->full_until - congestion->counts.delivered <= CONGESTION_WINDOW_MAX;
}

static void raise_longterm(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr *b = bbr_of(conn);
    uint32_t *most = &b->model.bounds.inflight_longterm;
    if (*most == BBR_UNBOUNDED || bbr_is_too_lossy(conn, sample->lost, sample->prior_in_flight))
        return;
    *most = (uint32_t)max_of(*most, sample->prior_in_flight);
    if (b->state != BBR_UP || !is_held_by_longterm(conn))
        return;
    b->up_acked += sample->acked;
    *most += b->up_acked / b->up_acked_per_step * conn->mss;
    b->up_acked %= b->up_acked_per_step;
    if (sample->starts_round)
        steepen(conn);
}

/* Returns whether to probe again at once, as a probe that stopped out of caution met no loss. */
static bool end_probe(struct bbr *b, const struct rate_sample *sample) {
    b->is_probe_sample = b->is_probe_stopping = false;
    if (is_in_probe_bw(b) && !sample->is_app_limited)
        bbr_advance_max_bw(&b->model);
    return is_in_probe_bw(b) && b->was_precautionary && !b->was_too_high;
}

/* No later than Reno would have grown back to this window. */
static bool is_time_to_probe(const struct tcp_conn *conn) {
    const struct bbr *b = bbr_of(conn);
    return now_of(conn) > b->phase_ends_at || b->rounds >= RENO_ROUNDS_MAX ||
           (uint64_t)b->rounds * conn->mss >= target_inflight(conn);
}

static bool is_time_to_go_down(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr *b = bbr_of(conn);
    b->was_precautionary = b->was_too_high && in_flight(conn) >= b->model.bounds.inflight_longterm;
    if (is_held_by_longterm(conn))
        restart_full_bw(b, sample->rate);
    return b->was_precautionary || b->full_bw_count == FULL_BW_ROUNDS;
}

static void cycle(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr *b = bbr_of(conn);
    if (b->is_probe_stopping && sample->starts_round && end_probe(b, sample)) {
        enter_refill(conn);
        return;
    }
    raise_longterm(conn, sample);
    if ((b->state == BBR_DOWN || b->state == BBR_CRUISE) && is_time_to_probe(conn)) {
        enter_refill(conn);
    } else if (b->state == BBR_DOWN && in_flight(conn) <= inflight_with_headroom(conn) &&
               has_drained(conn, bbr_max_bw(&b->model))) {
        b->state = BBR_CRUISE;
    } else if (b->state == BBR_REFILL && sample->starts_round) {
        enter_up(conn, sample);
    } else if (b->state == BBR_UP && is_time_to_go_down(conn, sample)) {
        b->was_too_high = false;
        enter_down(conn);
    }
}

static void enter_probe_rtt(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    save_window(conn);
    b->phase_ends_at = 0;
    b->is_probe_stopping = true;
    enter(conn, BBR_PROBE_RTT);
}

static void leave_probe_rtt_if_due(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    if (b->phase_ends_at == 0 || now_of(conn) <= b->phase_ends_at)
        return;
    bbr_note_probe_rtt(&b->model, now_of(conn));
    restore_window(conn);
    bbr_forget_shortterm(&b->model);
    if (b->has_filled_pipe)
        enter_down(conn);
    b->state = b->has_filled_pipe ? BBR_CRUISE : BBR_STARTUP;
}

/* It lasts for its time, and for a round, from when the flight has fallen. */
static void probe_rtt(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    rate_note_app_limited(&conn->congestion->counts, in_flight(conn));
    if (b->phase_ends_at == 0 && in_flight(conn) <= probe_rtt_window(conn)) {
        b->phase_ends_at = now_of(conn) + PROBE_RTT_LASTS;
        b->rounds = 0;
        rate_begin_round(&conn->congestion->counts);
    } else if (b->rounds > 0) {
        leave_probe_rtt_if_due(conn);
    }
}

static void on_ack(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr *b = bbr_of(conn);
    if (sample->acked == 0)
        return;
    b->has_slowed &= conn->scoreboard.transmitted + 1 - b->slowed_at < GIB; /* before it wraps */
    b->rounds += sample->starts_round && b->rounds < UINT8_MAX;
    if (bbr_note_delivery(conn, sample)) {
        end_loss_round(conn, sample);
        bbr_begin_loss_round(&b->model, sample);
    }
    check_full_bw(b, sample);
    if (b->state == BBR_STARTUP && b->has_filled_pipe) {
        b->state = BBR_DRAIN;
        b->rounds = 0;
    }
    if (b->state == BBR_DRAIN && (has_drained(conn, bbr_bw(&b->model)) || b->rounds > DRAIN_ROUNDS))
        enter_down(conn);
    else if (b->has_filled_pipe)
        cycle(conn, sample);
    if (bbr_note_rtt(conn, sample->rtt) && b->state != BBR_PROBE_RTT)
        enter_probe_rtt(conn);
    if (b->state == BBR_PROBE_RTT)
        probe_rtt(conn);
    b->is_idle_restart = false;
    set_pace(conn, gains[b->state].pacing);
    set_window(conn, sample->acked);
}

/* Once for each probe. */
static void stop_probe(struct tcp_conn *conn, uint64_t safe_inflight, bool is_app_limited) {
    struct bbr *b = bbr_of(conn);
    b->was_too_high = true;
    note_slowing(conn);
    b->is_probe_sample = false;
    if (!is_app_limited)
        b->model.bounds.inflight_longterm =
            (uint32_t)max_of(safe_inflight, target_inflight(conn) * BBR_BETA_PERCENT / 100);
    if (b->state == BBR_UP) {
        b->undo_state = BBR_UP;
        enter_down(conn);
    }
}

/* A lost segment has been cut out of its run, so there is no need to find its place in a burst. */
static void on_lost(struct tcp_conn *conn, const struct sent *sent) {
    struct bbr *b = bbr_of(conn);
    if (b->has_slowed && seq_before(sent->order, b->slowed_at))
        return;
    b->has_slowed = false;
    if (bbr_note_loss(conn, sent) && !conn->recovering) {
        b->undo_bounds = b->model.bounds;
        b->undo_state = BBR_CRUISE;
    }
    uint32_t lost = conn->congestion->counts.lost - sent->stamp.lost;
    if (b->is_probe_sample && bbr_is_too_lossy(conn, lost, sent->stamp.in_flight))
        stop_probe(conn, sent->stamp.in_flight, sent->stamp.is_app_limited);
}

static void undo(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    struct bbr_bounds *bounds = &b->model.bounds;
    restore_window(conn);
    b->model.is_loss_in_round = b->model.is_mark_in_round;
    restart_full_bw(b, 0);
    *bounds = (struct bbr_bounds){
        max_of(bounds->bw_shortterm, b->undo_bounds.bw_shortterm),
        (uint32_t)max_of(bounds->inflight_shortterm, b->undo_bounds.inflight_shortterm),
        (uint32_t)max_of(bounds->inflight_longterm, b->undo_bounds.inflight_longterm)};
    b->has_filled_pipe &= b->undo_state != BBR_STARTUP;
    if (b->state != BBR_PROBE_RTT && b->undo_state == BBR_STARTUP)
        b->state = BBR_STARTUP;
    else if (b->state != BBR_PROBE_RTT && b->state != BBR_UP && b->undo_state == BBR_UP)
        enter_refill(conn);
    b->undo_state = BBR_CRUISE;
}

/* The model and the window stand, and it goes on at the estimated rate. */
static void resume(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    if (!conn->congestion->counts.is_app_limited)
        return;
    b->is_idle_restart = true;
    b->model.extra_since = now_of(conn);
    b->model.extra_delivered = 0;
    if (is_in_probe_bw(b))
        set_pace(conn, 100);
    else if (b->state == BBR_PROBE_RTT)
        leave_probe_rtt_if_due(conn);
}

static void on_event(struct tcp_conn *conn, enum congestion_event event) {
    switch (event) {
    case ON_LOSS:
        save_window(conn);
        break;
    case ON_TIMEOUT:
        save_window(conn);
        conn->window = conn->mss;
        break;
    case ON_RECOVERED:
        restore_window(conn);
        break;
    case ON_UNDO:
        undo(conn);
        break;
    case ON_MARK: /* the draft leaves this open; it counts as a loss that is beyond doubt */
        if (bbr_of(conn)->is_probe_sample)
            stop_probe(conn, in_flight(conn), conn->congestion->counts.is_app_limited);
        bbr_note_mark(conn);
        break;
    case ON_RESUME:
        resume(conn);
        break;
    }
}

static void start(struct tcp_conn *conn) {
    struct bbr *b = bbr_of(conn);
    bbr_model_start(&b->model, conn->rtt.least, now_of(conn));
    b->model.loss_round_end = conn->congestion->counts.delivered;
    b->undo_bounds = b->model.bounds;
    b->undo_state = BBR_CRUISE; /* which is not gone back to */
    conn->congestion->pacing_rate = (uint64_t)initial_window(conn) * gains[BBR_STARTUP].pacing *
                                    (SECOND / 100) / max_of(conn->rtt.smoothed, MILLISECOND);
}

const struct congestion_control bbr = {start, on_ack, on_lost, on_event};
