/* CUBIC (RFC 9438): the window follows a cubic curve in time, flat around the size at which loss
 * last struck, and never grows more slowly than Reno would. */
#include "dataplane/tcp/hystart.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/prr.h"

#include <math.h>

#define BETA 0.7
#define SCALE 0.4 /* the RFC's C, in segments per second cubed */
#define RENO_ALPHA (3 * (1 - BETA) / (1 + BETA))
#define NO_THRESHOLD UINT32_MAX

struct __attribute__((may_alias)) cubic {
    struct curve {
        tick_t epoch;     /* when this climb began; 0 before it has */
        float plateau;    /* W_max, in bytes */
        float reach_time; /* K, in seconds */
        float reno;       /* W_est, in bytes */
        float owed;       /* growth of less than a byte, carried over */
    } curve;
    uint32_t threshold; /* ssthresh */
    uint32_t undo_window, undo_threshold;
    float undo_plateau;
    struct hystart hystart;
    struct prr prr;
};
_Static_assert(sizeof(struct cubic) <= sizeof((struct congestion){0}.private), "it must fit");

static struct cubic *state_of(struct tcp_conn *conn) {
    return (struct cubic *)conn->congestion->private;
}

/* Spreads a window over a round trip, with enough to spare for the window to grow. */
static void set_pace(struct tcp_conn *conn) {
    const struct cubic *state = state_of(conn);
    bool is_reducing = state->prr.recover_flight != 0;
    uint64_t percent = conn->window < state->threshold && !is_reducing ? 200 : 120;
    uint64_t window = max_of(conn->window, is_reducing ? state->threshold : 0);
    conn->congestion->pacing_rate =
        window * percent * (SECOND / 100) / max_of(conn->rtt.smoothed, 1);
}

static void start(struct tcp_conn *conn) {
    state_of(conn)->threshold = NO_THRESHOLD;
    set_pace(conn);
}

static void begin_climb(struct tcp_conn *conn, struct curve *curve) {
    double window = conn->window;
    curve->epoch = now_of(conn);
    curve->reno = (float)window;
    curve->plateau = (float)fmax(curve->plateau, window);
    curve->reach_time = (float)cbrt((curve->plateau - window) / conn->mss / SCALE);
}

static void climb(struct tcp_conn *conn, struct curve *curve, uint32_t acked) {
    if (curve->epoch == 0)
        begin_climb(conn, curve);
    double window = conn->window, share = acked / window;
    double t =
        (double)(now_of(conn) + conn->rtt.smoothed - curve->epoch) / SECOND - curve->reach_time;
    double target = curve->plateau + SCALE * t * t * t * conn->mss;
    curve->reno += (float)((curve->reno < curve->plateau ? RENO_ALPHA : 1) * conn->mss * share);
    double growth = (fmin(fmax(target, window), 1.5 * window) - window) * fmin(share, 1);
    growth = fmax(growth + curve->owed, curve->reno - window);
    conn->window += (uint32_t)growth;
    curve->owed = (float)(growth - floor(growth));
}

static void start_slowly(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct cubic *state = state_of(conn);
    const struct congestion *congestion = conn->congestion;
    bool is_first = state->threshold == NO_THRESHOLD;
    uint64_t growth = is_first ? hystart_growth(&state->hystart, sample) : sample->acked;
    uint64_t justified = min_of(congestion->limiting ? UINT32_MAX : 2 * (uint64_t)congestion->used,
                                state->threshold);
    if (is_first && hystart_is_over(&state->hystart))
        state->threshold = conn->window;
    else if (conn->window < justified)
        conn->window = (uint32_t)min_of(conn->window + growth, justified);
}

/* A window that the sender does not fill proves nothing about the path. */
static void grow(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct cubic *state = state_of(conn);
    if (conn->window < state->threshold)
        start_slowly(conn, sample);
    else if (conn->congestion->limiting)
        climb(conn, &state->curve, sample->acked);
    else /* the next climb takes up the curve at the window's size, so this time does not count */
        state->curve.epoch = 0;
}

static void on_ack(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct cubic *state = state_of(conn);
    if (state->prr.recover_flight != 0)
        conn->window = prr_window(&state->prr, conn, sample, state->threshold);
    else if (sample->acked > 0 && !conn->congestion->is_marked)
        grow(conn, sample);
    set_pace(conn);
}

/* Once for all the losses and marks of one window. */
static void back_off(struct tcp_conn *conn) {
    struct cubic *state = state_of(conn);
    if (conn->recovering)
        return;
    state->undo_window = conn->window;
    state->undo_threshold = state->threshold;
    state->undo_plateau = state->curve.plateau;
    if (conn->congestion->is_marked)
        return;
    double window = conn->window;
    /* Losing below the last plateau means a new flow has arrived: make room for it faster. */
    state->curve.plateau =
        (float)(window < state->curve.plateau ? window * (1 + BETA) / 2 : window);
    state->curve.epoch = 0;
    state->threshold = (uint32_t)max_of((uint64_t)(window * BETA), 2 * (uint64_t)conn->mss);
}

/* When what was learnt of the path is out of date. */
static void restart_from(struct tcp_conn *conn, uint64_t window) {
    state_of(conn)->curve = (struct curve){0};
    state_of(conn)->prr = (struct prr){0};
    conn->window = (uint32_t)window;
}

/* RFC 5681, 4.1. */
static void restart_if_idle(struct tcp_conn *conn) {
    struct cubic *state = state_of(conn);
    if (conn->window <= initial_window(conn) ||
        now_of(conn) - conn->sent_at <= retransmission_timeout(conn))
        return;
    state->threshold = (uint32_t)max_of(state->threshold, conn->window - conn->window / 4);
    restart_from(conn, initial_window(conn));
}

static void on_event(struct tcp_conn *conn, enum congestion_event event) {
    struct cubic *state = state_of(conn);
    switch (event) {
    case ON_LOSS:
        back_off(conn);
        state->prr = prr_begin(conn);
        conn->window = conn->scoreboard.flight_bytes;
        break;
    case ON_TIMEOUT:
        back_off(conn);
        restart_from(conn, conn->mss);
        break;
    case ON_RECOVERED:
        if (state->prr.recover_flight != 0)
            conn->window = state->threshold;
        state->prr = (struct prr){0};
        break;
    case ON_UNDO:
        state->threshold = state->undo_threshold;
        restart_from(conn, max_of(conn->window, state->undo_window));
        state->curve.plateau = state->undo_plateau;
        break;
    case ON_MARK:
        back_off(conn);
        conn->window = (uint32_t)min_of(conn->window, state->threshold);
        break;
    case ON_RESUME:
        restart_if_idle(conn);
        break;
    }
    set_pace(conn);
}

const struct congestion_control cubic = {.start = start, .on_ack = on_ack, .on_event = on_event};
