#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"

#define BURST_BYTES_MAX (64 * KIB)
/* A timer may be a step late, and so may a worker that sleeps. */
#define CATCH_UP (2 * WHEEL_STEP)

static bool is_paced(const struct tcp_conn *conn) {
    return conn->congestion != NULL && is_far(conn);
}

static uint64_t bytes_in(const struct tcp_conn *conn, tick_t time) {
    return conn->congestion->pacing_rate * time / SECOND;
}

uint32_t pacing_burst(const struct tcp_conn *conn) {
    return (uint32_t)max_of(
        (uint32_t)min_of(bytes_in(conn, WHEEL_STEP), BURST_BYTES_MAX) / conn->mss, 2);
}

uint32_t pacing_allowance(const struct tcp_conn *conn, uint32_t most) {
    if (!is_paced(conn))
        return most;
    bool is_due =
        conn->congestion->paced_until / 1000 <= now_of(conn) || conn->scoreboard.flight_bytes == 0;
    return is_due ? (uint32_t)min_of(pacing_burst(conn), most) : conn->retransmit_due;
}

void pacing_spend(struct tcp_conn *conn, uint32_t bytes, bool has_more) {
    struct congestion *congestion = conn->congestion;
    if (bytes > 0 && is_paced(conn)) {
        tick_t earliest = excess(now_of(conn), conn->pacing ? CATCH_UP : 0);
        uint64_t nanoseconds = bytes * (1000 * SECOND) / max_of(congestion->pacing_rate, 1);
        /* Whatever the rate, it does not hold up the next burst for over a round trip. */
        congestion->paced_until =
            min_of(max_of(congestion->paced_until, earliest * 1000) + nanoseconds,
                   (now_of(conn) + conn->rtt.smoothed) * 1000);
    }
    conn->pacing = has_more && is_paced(conn);
}

size_t tcp_sendable(const struct tcp_conn *conn) {
    uint64_t room = min_of(excess(conn->window, conn->scoreboard.flight_bytes),
                           excess(conn->snd_wnd, unacknowledged_bytes(conn)));
    return is_paced(conn) ? min_of(room, bytes_in(conn, WHEEL_STEP + CATCH_UP)) : room;
}
