/* What a connection is charged for: its entry in the table, the buffers that it holds, and the
 * pages that it pins while its peer takes nothing. */
#include "dataplane/tcp/internal.h"

#define SLACK_BYTES (16 * KIB)

static struct tcp_conn *conn_of(const struct charge *charge) {
    return CONTAINER_OF(charge, struct tcp_conn, charge);
}

/* Waiting for us, or for an origin to answer, is no reason to lose a place in the table. Bytes that
 * lie still are, whoever is holding them up. */
static struct idleness idleness(const struct charge *charge, enum resource_id resource) {
    const struct tcp_conn *conn = conn_of(charge);
    tick_t lasted = now_of(conn) - tcp_moved_at(conn);
    bool is_waiting = conn->dialled ? conn->outgoing.bytes == 0 : conn->awaits_us;
    return (struct idleness){.lasted = lasted,
                             .is_stalled =
                                 lasted > stall_limit(resource) + 4 * (tick_t)conn->rtt.smoothed &&
                                 !(is_waiting && resource == RESOURCE_connections)};
}

static void give_way(struct charge *charge, enum resource_id resource) {
    struct tcp_conn *conn = conn_of(charge);
    (void)resource;
    list_move_to_end(&conn->tcp->evicted, &conn->output);
}

void charges_open(struct tcp_conn *conn, struct payer payer) {
    static const struct charge_ops ops = {idleness, give_way};
    charge_open(conn->tcp->ledger, &conn->charge, RESOURCE_connections, &ops, payer, 1);
}

static void set_surcharges(struct tcp_conn *conn, struct chain_cost cost) {
    struct ledger *ledger = conn->tcp->ledger;
    conn->charged_blocks = (uint16_t)min_of(cost.buffers / BLOCK_BYTES, UINT16_MAX);
    surcharge_set(ledger, &conn->buffered, &conn->charge, RESOURCE_buffers, cost.buffers);
    surcharge_set(ledger, &conn->pinned, &conn->charge, RESOURCE_pinned_memory, cost.pinned);
}

void charges_close(struct tcp_conn *conn) {
    set_surcharges(conn, (struct chain_cost){0});
    charge_close(conn->tcp->ledger, &conn->charge);
}

static struct chain_cost cost_of(const struct tcp_conn *conn) {
    /* Each segment in flight may take an entry from a pool that is no smaller than the spans'. */
    uint32_t segments = conn->state == TCP_OPEN ? unacknowledged_bytes(conn) / conn->mss : 0;
    struct chain_cost cost = {.buffers = (uint64_t)segments * BLOCK_BYTES / SPANS_PER_BLOCK,
                              .counts_pins = conn->backoff > 0};
    chain_add_cost(&conn->incoming, &cost);
    chain_add_cost(&conn->outgoing, &cost);
    for (const struct island *island = conn->islands; island != NULL; island = island->next)
        chain_add_cost(&island->bytes, &cost);
    if (conn->tls != NULL)
        conn->tcp->add_cost_above(conn, &cost);
    return cost;
}

/* A download's cost changes with each acknowledgement, and each change sifts two heaps. */
static bool is_near_enough(const struct tcp_conn *conn, struct chain_cost cost) {
    uint64_t charged = (uint64_t)conn->charged_blocks * BLOCK_BYTES,
             slack = charged / 8 + SLACK_BYTES;
    return cost.buffers > 0 && conn->buffered != NULL && cost.buffers + slack >= charged &&
           cost.buffers <= charged + slack && !cost.counts_pins && conn->pinned == NULL &&
           !buffers_are_tight(conn->tcp->buffers);
}

void tcp_recount(struct tcp_conn *conn) {
    if (conn->charge.ops == NULL)
        return;
    struct chain_cost cost = cost_of(conn);
    if (!is_near_enough(conn, cost))
        set_surcharges(conn, cost);
}

void tcp_set_payer(struct tcp_conn *conn, struct payer payer) {
    charge_set_payer(conn->tcp->ledger, &conn->charge, payer);
    if (conn->buffered != NULL)
        set_surcharges(conn, cost_of(conn));
}
