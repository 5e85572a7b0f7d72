/* The operator's limits on bandwidth. A connection reserves a little of each at a time, and sends
 * it when its time has come. So connections take turns, whichever workers they are on. */
#include "dataplane/tcp/internal.h"

#define GRANTS_PER_SECOND 4000
#define GRANT_MAX (64 * KIB)

static uint64_t slowest(const struct allowance allowances[SIDE_COUNT]) {
    return sooner(allowances[CLIENT_SIDE].per_second, allowances[ORIGIN_SIDE].per_second);
}

void shaping_end(struct tcp_conn *conn) {
    if (conn->throttle == NULL)
        return;
    shaping_resume(conn);
    pool_give(&conn->tcp->throttles, conn->throttle);
    conn->throttle = NULL;
}

void tcp_throttle(struct tcp_conn *conn, struct limits *limits,
                  const struct allowance allowances[SIDE_COUNT]) {
    if (conn->is_throttled)
        schedule_output(conn);
    if (slowest(allowances) == 0 || conn->state != TCP_OPEN) {
        shaping_end(conn);
        return;
    }
    if (conn->throttle == NULL) {
        conn->throttle = pool_take(&conn->tcp->throttles);
        ASSERT(conn->throttle != NULL); /* there is one for every connection */
        *conn->throttle = (struct throttle){.limits = limits};
    }
    memcpy(conn->throttle->allowances, allowances, sizeof conn->throttle->allowances);
}

static void reserve(struct tcp_conn *conn, uint32_t least) {
    struct throttle *throttle = conn->throttle;
    uint64_t usual = min_of(slowest(throttle->allowances) / GRANTS_PER_SECOND, GRANT_MAX);
    uint64_t unsent = conn->outgoing.bytes - unacknowledged_bytes(conn);
    uint64_t grant = max_of(min_of(usual, unsent), least) - throttle->credit;
    for (size_t side = 0; side < SIDE_COUNT; side++)
        throttle->ready_at =
            max_of(throttle->ready_at, meter_reserve(throttle->limits, throttle->allowances[side],
                                                     grant, now_of(conn)));
    throttle->credit += (uint32_t)grant;
}

void shaping_resume(struct tcp_conn *conn) {
    if (awaits_throttle(conn))
        conn->progress_at = now_of(conn);
    conn->is_throttled = false;
}

bool shaping_allows(struct tcp_conn *conn, uint32_t len) {
    struct throttle *throttle = conn->throttle;
    if (throttle->credit < len && throttle->ready_at <= now_of(conn))
        reserve(conn, len);
    conn->is_throttled = throttle->ready_at > now_of(conn);
    throttle->credit -= conn->is_throttled ? 0 : len;
    return !conn->is_throttled;
}
