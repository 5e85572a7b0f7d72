/* Who gives way when the table or the buffers run short: first the half-open, then the stalled, and
 * then the newcomer. A connection that is getting somewhere is never ended for another. */
#include "dataplane/tcp/internal.h"

#define RESERVE_MAX 4096
#define HALF_OPEN_MAX 16384
#define BUCKETS_SAMPLED 128
#define STALLED_AFTER SECOND

/* The rest of the table is for origin connections, and for those that are on their way out. */
static bool table_is_full(const struct tcp *tcp) {
    return pool_available(&tcp->conns) <= min_of(tcp->conns.limit / 8, RESERVE_MAX);
}

bool pressure_wants_cookies(const struct tcp *tcp) {
    return tcp->half_open_count >= min_of(tcp->conns.limit / 8, HALF_OPEN_MAX) ||
           table_is_full(tcp);
}

static bool is_stalled(const struct tcp_conn *conn) {
    return conn->state == TCP_OPEN && !conn->dialled && !conn->awaits_us &&
           now_of(conn) - conn->progress_at > STALLED_AFTER + 4 * (tick_t)conn->rtt.smoothed;
}

/* Sampling needs no order to be kept up at every packet. */
static struct tcp_conn *longest_stalled(struct tcp *tcp, bool holding_bytes) {
    struct tcp_conn *longest = NULL;
    for (unsigned i = 0; i < BUCKETS_SAMPLED; i++)
        for (struct tcp_conn *conn = tcp->buckets[tcp->hand++ & (tcp->bucket_count - 1)].conn;
             conn != NULL; conn = conn->next_in_bucket)
            if (is_stalled(conn) &&
                (!holding_bytes || conn->incoming.bytes + conn->outgoing.bytes > 0) &&
                (longest == NULL || conn->progress_at < longest->progress_at))
                longest = conn;
    return longest;
}

static bool evict_stalled(struct tcp *tcp, bool holding_bytes) {
    struct tcp_conn *victim = longest_stalled(tcp, holding_bytes);
    if (victim == NULL)
        return false;
    tcp->stats->tcp_evicted++;
    transmit_reset(victim);
    conn_end(victim, TCP_NO_ROOM);
    return true;
}

bool pressure_make_room(struct tcp *tcp) {
    if (buffers_low(tcp->buffers))
        evict_stalled(tcp, true);
    if (!table_is_full(tcp))
        return true;
    struct tcp_conn *half_open = LIST_HEAD_ITEM(&tcp->half_open, struct tcp_conn, half_open);
    if (half_open == NULL)
        return evict_stalled(tcp, false);
    tcp->stats->tcp_recycled++;
    conn_end(half_open, TCP_NO_ROOM);
    return true;
}
