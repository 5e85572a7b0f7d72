/* When the table or the buffers run short. Half-open entries go first, and the rest is by the rule
 * of core/fairness.h. */
#include "dataplane/tcp/internal.h"

#define RESERVE_MAX 4096
#define HALF_OPEN_MAX 16384
#define CONNECTIONS_LEAST_SHARE 64
#define BUFFERS_LEAST_SHARE (2 * RECEIVE_CAPACITY_MAX)
#define EVICTIONS_PER_TURN 64

void pressure_init(struct tcp *tcp) {
    list_init(&tcp->evicted);
    ledger_set_limit(tcp->ledger, RESOURCE_connections, tcp->conns.limit, CONNECTIONS_LEAST_SHARE);
    ledger_set_limit(tcp->ledger, RESOURCE_buffers, buffers_limit(tcp->buffers),
                     BUFFERS_LEAST_SHARE);
}

static struct supply table_supply(const struct tcp *tcp) {
    return (struct supply){pool_available(&tcp->conns), min_of(tcp->conns.limit / 8, RESERVE_MAX)};
}

/* For an asker that must leave the last quarter of the reserve to work that has begun. */
static struct supply for_newcomers(struct supply supply) {
    return (struct supply){excess(supply.left, supply.reserve / 4),
                           supply.reserve - supply.reserve / 4};
}

bool pressure_wants_cookies(const struct tcp *tcp) {
    return tcp->half_open_count >= min_of(tcp->conns.limit / 8, HALF_OPEN_MAX) ||
           is_short(table_supply(tcp));
}

/* One that is still on its way to opening must stay, as its last segment would not pass for a
 * cookie. */
static bool recycle_half_open(struct tcp *tcp) {
    struct tcp_conn *oldest = LIST_HEAD_ITEM(&tcp->half_open, struct tcp_conn, half_open);
    if (oldest == NULL || tcp->loop->now - oldest->progress_at <= STALLED_AFTER)
        return false;
    tcp->stats->tcp_recycled++;
    conn_end(oldest, TCP_NO_ROOM);
    return true;
}

bool pressure_admits_client(struct tcp *tcp, const struct address *address) {
    if (likely(!is_short(table_supply(tcp))) || recycle_half_open(tcp))
        return true;
    struct tenant *client = tenant_of_client(&tcp->ledger->tenants, address);
    struct fair_outcome outcome =
        admit_when_short(tcp->ledger, RESOURCE_connections, (struct payer){{client}},
                         for_newcomers(table_supply(tcp)).left);
    tenant_release(&tcp->ledger->tenants, client);
    /* A place that is about to be freed may be borrowed from what is kept for work. */
    return outcome.is_admitted || outcome.has_displaced;
}

/* It is work that has been accepted, so anyone may go half way into the reserve. */
bool pressure_admits_dial(struct tcp *tcp, struct payer payer) {
    struct supply supply = table_supply(tcp);
    if (likely(!is_short(table_supply(tcp))) || recycle_half_open(tcp))
        return true;
    supply.reserve /= 2;
    return fairness_admits(tcp->ledger, RESOURCE_connections, payer, supply);
}

static struct supply buffer_supply(const struct tcp *tcp) {
    uint64_t by_segments = (uint64_t)pool_available(&tcp->sents) * BLOCK_BYTES / SPANS_PER_BLOCK;
    return (struct supply){min_of(buffers_left(tcp->buffers), by_segments),
                           buffers_limit(tcp->buffers) / 8};
}

bool tcp_is_short_of_buffers(const struct tcp *tcp) {
    return is_short(buffer_supply(tcp));
}

bool tcp_has_buffers_for(struct tcp *tcp, struct payer payer) {
    return fairness_admits(tcp->ledger, RESOURCE_buffers, payer, for_newcomers(buffer_supply(tcp)));
}

/* A part of what is left, as in a switch's dynamic thresholds, so that many together still leave
 * some. A client that is over its share does not get any of the reserve. */
uint64_t tcp_allowance_when_tight(const struct tcp_conn *conn) {
    struct supply supply = buffer_supply(conn->tcp);
    bool is_over = is_over_share(conn->tcp->ledger, RESOURCE_buffers, CLIENT_SIDE,
                                 conn->charge.payer.on[CLIENT_SIDE]);
    return max_of(excess(supply.left, is_over ? supply.reserve : supply.reserve / 2) / 4,
                  TCP_ALLOWANCE_MIN);
}

/* Windows that were offered may add up to more than there is, and they cannot be taken back. So
 * once half of the reserve has gone, a holder need not have stalled. */
static void win_back_buffers(struct tcp *tcp, struct supply supply) {
    uint64_t won = 1;
    for (unsigned i = 0; i < EVICTIONS_PER_TURN && won > 0 && is_short(supply); i++) {
        won = (supply.left > supply.reserve / 2 ? evict_stalled : evict_excess)(tcp->ledger,
                                                                                RESOURCE_buffers);
        supply.left += won;
    }
    tcp->relieve_at = won > 0 ? 0 : tcp->loop->now + MILLISECOND;
}

void tcp_relieve(struct tcp *tcp) {
    struct supply supply = buffer_supply(tcp);
    if (unlikely(is_short(supply)) && tcp->loop->now >= tcp->relieve_at)
        win_back_buffers(tcp, supply);
}

void pressure_end_evicted(struct tcp *tcp) {
    LIST_EACH(conn, &tcp->evicted, struct tcp_conn, output) {
        tcp->stats->tcp_evicted++;
        if (conn->state == TCP_OPEN)
            transmit_reset(conn);
        conn_end(conn, TCP_NO_ROOM);
    }
}
