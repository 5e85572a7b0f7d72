/* The port's receive queue is shared too, and once it is full it drops anyone's frames. Each
 * acknowledgement of bulk data invites more. So while frames are queueing, those of a tenant with
 * over its share of the connections wait their turn, and invite fewer frames than are taken out. */
#include "dataplane/tcp/internal.h"

/* In segments. A sender in slow start answers each with two. */
#define CREDIT_WHEN_BEHIND (BURST / 4)
#define CREDIT_WHEN_WARY (BURST / 2)
#define CREDIT_MAX (4 * BURST)
/* What is invited takes a round trip to come, so an empty queue proves nothing at first. */
#define WARY_FOR (10 * MILLISECOND)

bool backlog_holds_ack(struct tcp_conn *conn) {
    struct backlog *backlog = &conn->tcp->backlog;
    if (is_linked(&conn->held_ack))
        return true;
    bool is_released = conn->ack_is_released;
    conn->ack_is_released = false;
    uint32_t invited = is_released ? 0 : receive_invited_segments(conn);
    if (invited == 0 ||
        !is_either_over_share(conn->tcp->ledger, RESOURCE_connections, conn->charge.payer))
        return false;
    if (backlog->credit > 0 && !backlog_holds_any(backlog)) {
        backlog->credit -= (int32_t)invited;
        return false;
    }
    conn->tcp->stats->tcp_acks_held++;
    list_append(&backlog->held_acks[is_crowding(conn, CLIENT_SIDE) ? CLIENT_SIDE : ORIGIN_SIDE],
                &conn->held_ack);
    return true;
}

/* For each stretch of time that a full burst takes. */
static void earn_credit(struct backlog *backlog, bool is_behind, tick_t now) {
    if (backlog->was_behind)
        backlog->burst_time = now - backlog->behind_at;
    backlog->was_behind = is_behind;
    if (is_behind) {
        backlog->credit += CREDIT_WHEN_BEHIND;
        backlog->behind_at = backlog->earned_at = now;
    } else if (now - backlog->behind_at > WARY_FOR) {
        backlog->credit += CREDIT_MAX;
    } else if (now - backlog->earned_at >= backlog->burst_time) {
        backlog->credit += CREDIT_WHEN_WARY;
        backlog->earned_at = now;
    }
    if (backlog->credit > CREDIT_MAX)
        backlog->credit = CREDIT_MAX;
}

/* The two lists take turns, so that a busy origin's other clients are not behind one's crowd. */
void backlog_release(struct tcp *tcp) {
    struct backlog *backlog = &tcp->backlog;
    earn_credit(backlog, tcp->net->is_behind, tcp->loop->now);
    while (backlog->credit > 0 && backlog_holds_any(backlog)) {
        backlog->turn ^= !list_empty(&backlog->held_acks[!backlog->turn]);
        struct tcp_conn *conn =
            CONTAINER_OF(backlog->held_acks[backlog->turn].ends.next, struct tcp_conn, held_ack);
        list_remove(&conn->held_ack);
        backlog->credit -= (int32_t)receive_invited_segments(conn);
        conn->ack_is_released = true;
        schedule_output(conn);
    }
}
