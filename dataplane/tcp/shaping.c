/* The operator's limits on bandwidth. A connection reserves a little of each at a time, and sends
 * it when its time has come. So connections take turns, whichever workers they are on. A client's
 * connections queue to reserve a site's, so that it gets no more by opening many. */
#include "dataplane/tcp/internal.h"

#define GRANTS_PER_SECOND 4000
#define GRANT_MAX (64 * KIB)

static uint64_t slowest(const struct allowance allowances[SIDE_COUNT]) {
    return sooner(allowances[CLIENT_SIDE].per_second, allowances[ORIGIN_SIDE].per_second);
}

static struct list *queue_of(const struct tcp_conn *conn) {
    return &conn->charge.payer.on[CLIENT_SIDE]->details->throttled;
}

static bool is_first(const struct throttle *throttle) {
    return queue_of(throttle->conn)->ends.next == &throttle->in_queue;
}

static void reserve(struct throttle *throttle) {
    const struct tcp_conn *conn = throttle->conn;
    uint64_t usual = min_of(slowest(throttle->allowances) / GRANTS_PER_SECOND, GRANT_MAX);
    uint64_t unsent = conn->outgoing.bytes - unacknowledged_bytes(conn);
    uint64_t grant = excess(max_of(min_of(usual, unsent), throttle->wanted), throttle->credit);
    for (size_t side = 0; side < SIDE_COUNT; side++)
        throttle->ready_at =
            max_of(throttle->ready_at, meter_reserve(throttle->limits, throttle->allowances[side],
                                                     grant, now_of(conn)));
    throttle->credit += (uint32_t)grant;
}

static void leave_queue(struct throttle *throttle) {
    bool was_first = is_first(throttle);
    list_remove(&throttle->in_queue);
    struct throttle *next = LIST_HEAD_ITEM(queue_of(throttle->conn), struct throttle, in_queue);
    if (was_first && next != NULL) {
        reserve(next);
        schedule_output(next->conn);
    }
}

void shaping_resume(struct tcp_conn *conn) {
    struct throttle *throttle = conn->throttle;
    if (awaits_throttle(conn))
        conn->progress_at = now_of(conn);
    if (is_first(throttle) && throttle->ready_at <= now_of(conn))
        leave_queue(throttle);
    conn->is_throttled = is_linked(&throttle->in_queue);
}

/* What it has reserved for a time to come is given back, or others would wait for nothing. */
void shaping_end(struct tcp_conn *conn) {
    struct throttle *throttle = conn->throttle;
    if (throttle == NULL)
        return;
    for (size_t side = 0; side < SIDE_COUNT && throttle->ready_at > now_of(conn); side++)
        meter_refund(throttle->limits, throttle->allowances[side], throttle->credit);
    leave_queue(throttle);
    shaping_resume(conn);
    tenant_release_details(&conn->tcp->ledger->tenants, conn->charge.payer.on[CLIENT_SIDE]);
    pool_give(&conn->tcp->throttles, throttle);
    conn->throttle = NULL;
}

void tcp_throttle(struct tcp_conn *conn, struct limits *limits,
                  const struct allowance allowances[SIDE_COUNT]) {
    if (conn->throttle != NULL &&
        memcmp(conn->throttle->allowances, allowances, sizeof conn->throttle->allowances) == 0)
        return;
    if (conn->is_throttled)
        schedule_output(conn);
    shaping_end(conn);
    if (slowest(allowances) == 0 || conn->state != TCP_OPEN)
        return;
    conn->throttle = pool_take(&conn->tcp->throttles);
    ASSERT(conn->throttle != NULL); /* there is one for every connection */
    tenant_hold_details(&conn->tcp->ledger->tenants, conn->charge.payer.on[CLIENT_SIDE]);
    *conn->throttle = (struct throttle){.conn = conn, .limits = limits};
    memcpy(conn->throttle->allowances, allowances, sizeof conn->throttle->allowances);
}

static bool is_waiting(const struct throttle *throttle) {
    return is_linked(&throttle->in_queue) || throttle->ready_at > now_of(throttle->conn);
}

static void ask_for(struct throttle *throttle, uint32_t len) {
    bool is_for_site = throttle->allowances[ORIGIN_SIDE].per_second != 0;
    bool has_turn = !is_for_site || list_empty(queue_of(throttle->conn));
    throttle->wanted = len;
    if (has_turn)
        reserve(throttle);
    if (is_for_site && (!has_turn || is_waiting(throttle)))
        list_append(queue_of(throttle->conn), &throttle->in_queue);
}

bool shaping_allows(struct tcp_conn *conn, uint32_t len) {
    struct throttle *throttle = conn->throttle;
    if (throttle->credit < len && !is_waiting(throttle))
        ask_for(throttle, len);
    conn->is_throttled = is_waiting(throttle);
    throttle->credit -= conn->is_throttled ? 0 : len;
    return !conn->is_throttled;
}
