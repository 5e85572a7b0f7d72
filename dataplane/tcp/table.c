/* The connection table, and the birth and death of its entries. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

#define SEGMENTS_IN_FLIGHT_MIN (1U << 21)

void tcp_init(struct tcp *tcp, struct net *net, struct buffers *buffers, struct ledger *ledger,
              struct tcp_service *service, uint32_t connections, const uint8_t secret[16]) {
    *tcp = (struct tcp){
        .net = net,
        .loop = net->loop,
        .stats = net->stats,
        .buffers = buffers,
        .ledger = ledger,
        .service = service,
        .bucket_count = power_of_two_above(connections),
    };
    memcpy(tcp->secret, secret, sizeof tcp->secret);
    tcp->buckets = memory_reserve(tcp->bucket_count * sizeof *tcp->buckets);
    pool_init(&tcp->conns, sizeof(struct tcp_conn), connections);
    pool_init(&tcp->sents, sizeof(struct sent),
              (uint32_t)max_of(buffers->spans.limit, SEGMENTS_IN_FLIGHT_MIN));
    pool_init(&tcp->islands, sizeof(struct island), buffers->blocks.limit); /* each has a block */
    pool_init(&tcp->throttles, sizeof(struct throttle), connections);
    pool_init(&tcp->congestions, sizeof(struct congestion), connections);
    list_init(&tcp->output);
    list_init(&tcp->crowd);
    list_init(&tcp->borrowing);
    list_init(&tcp->half_open);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        list_init(&tcp->backlog.held_acks[side]);
    time_waits_init(tcp);
    pressure_init(tcp);
}

void tcp_destroy(struct tcp *tcp) {
    memory_release(tcp->buckets, tcp->bucket_count * sizeof *tcp->buckets);
    time_waits_destroy(tcp);
    pool_destroy(&tcp->conns);
    pool_destroy(&tcp->sents);
    pool_destroy(&tcp->islands);
    pool_destroy(&tcp->throttles);
    pool_destroy(&tcp->congestions);
}

struct tcp_conn *table_find(const struct bucket *bucket, const struct endpoint *remote,
                            const struct endpoint *local) {
    struct tcp_conn *conn = bucket->conn;
    while (conn != NULL &&
           !(endpoint_equal(&conn->remote, remote) && endpoint_equal(&conn->local, local)))
        conn = conn->next_in_bucket;
    return conn;
}

struct tcp_conn *conn_create(struct tcp *tcp, const struct endpoint *remote,
                             const struct endpoint *local, struct neighbour *next_hop) {
    struct tcp_conn *conn = pool_take(&tcp->conns);
    if (conn == NULL) {
        tcp->stats->tcp_table_full++;
        return NULL;
    }
    struct tcp_conn **bucket = &table_bucket(tcp, remote, local)->conn;
    *conn = (struct tcp_conn){
        .next_in_bucket = *bucket,
        .remote = *remote,
        .local = *local,
        .tcp = tcp,
        .next_hop = next_hop,
        .timer.fire = timers_fire,
        .mss = own_mss(tcp, next_hop->interface, &remote->address),
        .capacity = RECEIVE_CAPACITY_INITIAL,
        .progress_at = tcp->loop->now,
    };
    *bucket = conn;
    return conn;
}

/* Received bytes stay: an owner may still want the response that came before a reset. */
static void detach(struct tcp_conn *conn) {
    struct tcp *tcp = conn->tcp;
    struct tcp_conn **place = &table_bucket(tcp, &conn->remote, &conn->local)->conn;
    while (*place != conn)
        place = &(*place)->next_in_bucket;
    *place = conn->next_in_bucket;
    if (conn->state == TCP_OPEN)
        list_remove(&conn->held_ack);
    else
        conn_leave_half_open(conn);
    list_remove(&conn->borrowing);
    timer_cancel(&conn->timer);
    neighbour_put(conn->next_hop);
    shaping_end(conn);
    scoreboard_clear(conn);
    receive_discard_islands(conn);
    chain_clear(tcp->buffers, &conn->outgoing);
    chain_keep(tcp->buffers, &conn->incoming);
    conn->state = TCP_CLOSED;
}

void conn_end(struct tcp_conn *conn, enum tcp_error error) {
    if (conn->state != TCP_CLOSED)
        detach(conn);
    list_remove(&conn->output);
    conn->error = error;
    if (conn->owner != NULL) {
        wake_owner(conn);
        tcp_recount(conn);
        return;
    }
    chain_clear(conn->tcp->buffers, &conn->incoming);
    charges_close(conn);
    congestion_end(conn);
    pool_give(&conn->tcp->conns, conn);
}

void conn_leave_half_open(struct tcp_conn *conn) {
    conn->tcp->half_open_count -= is_linked(&conn->half_open);
    list_remove(&conn->half_open);
}

void tcp_reset_all(struct tcp *tcp) {
    for (uint64_t i = 0; i < tcp->bucket_count; i++) {
        while (tcp->buckets[i].conn != NULL) {
            if (tcp->buckets[i].conn->state == TCP_OPEN)
                transmit_reset(tcp->buckets[i].conn);
            conn_end(tcp->buckets[i].conn, TCP_RESET);
        }
    }
}
