#include "dataplane/tcp/congestion.h"

#include "dataplane/tcp/internal.h"

static const struct congestion_control *control_of(const struct tcp_conn *conn) {
    return conn->congestion->algorithm == CONGESTION_BBR ? &bbr : &cubic;
}

static void start_algorithm(struct tcp_conn *conn) {
    struct congestion *congestion = conn->congestion;
    memset(congestion->private, 0, sizeof congestion->private);
    congestion->undo.is_possible = false;
    congestion->algorithm = conn->algorithm;
    control_of(conn)->start(conn);
}

void congestion_begin(struct tcp_conn *conn) {
    if (conn->congestion != NULL)
        return;
    struct congestion *congestion = conn->congestion = pool_take(&conn->tcp->congestions);
    ASSERT(congestion != NULL); /* there is one for every connection */
    memset(congestion, 0, offsetof(struct congestion, private));
    uint32_t in_flight = 0;
    LIST_EACH(sent, &conn->scoreboard.sequence, struct sent, in_sequence) {
        rate_stamp(&congestion->counts, sent, in_flight, sent->sent_at);
        in_flight += sent->end - sent->seq;
    }
    congestion->counts.busy_at =
        in_flight > 0 ? congestion->counts.delivered_at : (uint32_t)now_of(conn);
    start_algorithm(conn);
}

void congestion_end(struct tcp_conn *conn) {
    if (conn->congestion != NULL)
        pool_give(&conn->tcp->congestions, conn->congestion);
}

void congestion_resume(struct tcp_conn *conn) {
    conn->congestion->counts.busy_at = (uint32_t)now_of(conn);
    if (likely(conn->congestion->algorithm == conn->algorithm)) {
        congestion_tell(conn, ON_RESUME);
        return;
    }
    conn->window = initial_window(conn);
    start_algorithm(conn);
}

void congestion_tell(struct tcp_conn *conn, enum congestion_event event) {
    congestion_begin(conn);
    control_of(conn)->on_event(conn, event);
}

void congestion_tell_lost(struct tcp_conn *conn, const struct sent *sent) {
    congestion_begin(conn);
    conn->congestion->counts.lost += sent->end - sent->seq;
    if (control_of(conn)->on_lost != NULL)
        control_of(conn)->on_lost(conn, sent);
}

void congestion_tell_ack(struct tcp_conn *conn, const struct delivery *delivery,
                         bool is_duplicate) {
    struct congestion *congestion = conn->congestion;
    struct rate_sample sample =
        rate_take_sample(&congestion->counts, delivery, conn->rtt.least, now_of(conn));
    sample.is_duplicate = is_duplicate;
    control_of(conn)->on_ack(conn, &sample);
    conn->window = (uint32_t)min_of(conn->window, CONGESTION_WINDOW_MAX);
}

uint64_t tcp_goodput(const struct tcp_conn *conn) {
    return conn->congestion != NULL ? rate_goodput(&conn->congestion->counts) : 0;
}
