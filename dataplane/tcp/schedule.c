/* Whose turn it is to send. Connections go round, but a client with thousands must not so get
 * nearly all of the worker. Those of clients that are over their share of the table are the crowd.
 * They go last in a turn, and have half of it if the others want more. */
#include "dataplane/tcp/internal.h"

/* What all together may send before the worker looks at its input again. */
#define SEGMENTS_PER_TURN (4 * BURST)

static bool has_crowd(const struct ledger *ledger) {
    return ledger->accounts[RESOURCE_connections].ranks[CLIENT_SIDE].count > 1 &&
           is_over_share(ledger, RESOURCE_connections, CLIENT_SIDE,
                         largest_holder(ledger, RESOURCE_connections, CLIENT_SIDE));
}

/* If there is a `crowd` list, the crowd's connections are moved to it and not served. */
static void serve(struct tcp *tcp, struct list *waiting, unsigned most, struct list *crowd) {
    unsigned sent = 0;
    struct tcp_conn *conn;
    while (sent < most && net_can_send(tcp->net) &&
           (conn = LIST_HEAD_ITEM(waiting, struct tcp_conn, output)) != NULL) {
        list_remove(&conn->output);
        if (unlikely(crowd != NULL) && is_crowding(conn, CLIENT_SIDE))
            list_append(crowd, &conn->output);
        else if (conn->next_hop->interface->carrier->backed_up)
            schedule_output(conn);
        else
            sent += (unsigned)max_of(output_visit(conn), 1);
    }
}

bool tcp_output(struct tcp *tcp) {
    struct list visiting;
    pressure_end_evicted(tcp);
    backlog_release(tcp);
    list_init(&visiting);
    list_splice(&visiting, &tcp->net->unblocked);
    list_splice(&visiting, &tcp->output);
    /* Short turns, or else a port that takes only so much would always be full for the crowd. */
    unsigned most = list_empty(&tcp->crowd) ? SEGMENTS_PER_TURN : BURST / 2;
    serve(tcp, &visiting, most, has_crowd(tcp->ledger) ? &tcp->crowd : NULL);
    list_splice(&visiting, &tcp->output); /* those not reached go first next time */
    list_splice(&tcp->output, &visiting);
    serve(tcp, &tcp->crowd, BURST / 2, NULL);
    return !list_empty(&tcp->output) || !list_empty(&tcp->crowd) ||
           backlog_holds_any(&tcp->backlog);
}
