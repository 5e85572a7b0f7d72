/* CUBIC (RFC 9438): the window follows a cubic curve in time, flat around the size at which loss
 * last struck, and never grows more slowly than Reno would. */
#include "dataplane/tcp/congestion.h"

#include <math.h>

#define BETA 0.7
#define SCALE 0.4 /* the RFC's C, in segments per second cubed */
#define RENO_ALPHA (3 * (1 - BETA) / (1 + BETA))

struct __attribute__((may_alias)) cubic {
    tick_t epoch;     /* when this climb began; 0 before it has */
    float plateau;    /* W_max, in bytes */
    float reach_time; /* K, in seconds */
    float reno;       /* W_est, in bytes */
    float owed;       /* growth of less than a byte, carried over */
};
_Static_assert(sizeof(struct cubic) <= sizeof((struct congestion){0}.private), "it must fit");

static struct cubic *state_of(struct tcp_conn *conn) {
    return (struct cubic *)conn->congestion.private;
}

static void begin_climb(struct tcp_conn *conn, tick_t now) {
    struct cubic *state = state_of(conn);
    double window = conn->congestion.window;
    state->epoch = now;
    state->reno = (float)window;
    state->plateau = (float)fmax(state->plateau, window);
    state->reach_time = (float)cbrt((state->plateau - window) / conn->mss / SCALE);
}

static void avoid(struct tcp_conn *conn, uint32_t delivered, tick_t now) {
    struct cubic *state = state_of(conn);
    if (state->epoch == 0)
        begin_climb(conn, now);
    double window = conn->congestion.window, share = delivered / window;
    double t = (double)(now + conn->rtt.smoothed - state->epoch) / SECOND - state->reach_time;
    double curve = state->plateau + SCALE * t * t * t * conn->mss;
    state->reno += (float)((state->reno < state->plateau ? RENO_ALPHA : 1) * conn->mss * share);
    double growth = (fmin(fmax(curve, window), 1.5 * window) - window) * fmin(share, 1);
    growth = fmax(growth + state->owed, state->reno - window);
    conn->congestion.window += (uint32_t)growth;
    state->owed = (float)(growth - floor(growth));
}

/* The next climb takes up the curve at the window's size, so this time does not count (4.2). */
static void pause_climb(struct tcp_conn *conn) {
    state_of(conn)->epoch = 0;
}

static uint32_t back_off(struct tcp_conn *conn) {
    struct cubic *state = state_of(conn);
    double window = conn->congestion.window;
    /* Losing below the last plateau means a new flow has arrived: make room for it faster. */
    state->plateau = (float)(window < state->plateau ? window * (1 + BETA) / 2 : window);
    state->epoch = 0;
    return (uint32_t)(window * BETA);
}

static void restart(struct tcp_conn *conn) {
    *state_of(conn) = (struct cubic){0};
}

const struct congestion_control cubic = {
    .avoid = avoid, .pause = pause_climb, .back_off = back_off, .restart = restart};
