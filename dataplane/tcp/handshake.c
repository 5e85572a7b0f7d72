/* Opening connections, as server and as client. */
#include "dataplane/net/route.h"
#include "dataplane/net/steer.h"
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

#include <sodium.h>

#define MSS_DEFAULT 536
#define MSS_MIN 216 /* below this, a peer could make us spend a packet on a few bytes */
#define PORT_FIRST 1024
#define PORT_DRAWS_MAX 4096

static uint64_t secret_hash(const struct tcp *tcp, const void *data, size_t len) {
    uint64_t hash;
    crypto_shorthash((uint8_t *)&hash, data, len, tcp->secret);
    return hash;
}

/* RFC 6528. The timestamp offset depends on the same addresses, so that a connection which reuses
 * them carries on the clock of the one before. */
static void choose_numbers(struct tcp_conn *conn) {
    const struct address *remote = &conn->remote.address, *local = &conn->local.address;
    uint64_t identity[] = {remote->halves[0], remote->halves[1], local->halves[0], local->halves[1],
                           (uint64_t)conn->remote.port << 16 | conn->local.port};
    uint64_t hash = secret_hash(conn->tcp, identity, sizeof identity);
    conn->snd_una = (seq_t)(hash + now_of(conn) / 4) | conn->tcp->first_seq_bits;
    conn->ts_offset = (uint32_t)(hash >> 32);
}

static void begin(struct tcp_conn *conn, enum tcp_state state) {
    conn->state = state;
    conn->snd_nxt = conn->snd_una + 1;
    conn->syn_due = true;
    scoreboard_init(&conn->board, conn->snd_nxt);
    schedule_output(conn);
}

static void agree_options(struct tcp_conn *conn, const struct segment *syn) {
    const struct tcp_options *options = &syn->options;
    conn->scaling = options->has_scale;
    conn->sack = options->sack_permitted;
    conn->timestamps = options->has_timestamp;
    conn->ts_recent = options->ts_value;
    conn->snd_scale = options->scale;
    conn->rcv_scale = conn->scaling ? RECEIVE_SCALE : 0;
    conn->mss = (uint16_t)clamp(options->mss != 0 ? options->mss : MSS_DEFAULT, MSS_MIN, conn->mss);
    conn->mss -= conn->timestamps ? TIMESTAMP_OPTION_BYTES : 0;
    conn->rcv_nxt = conn->round_seq = syn->seq + 1;
    conn->rcv_edge = conn->rcv_nxt + UINT16_MAX; /* what a SYN offers */
}

static void establish(struct tcp_conn *conn, const struct segment *segment) {
    if (conn->backoff == 0)
        rtt_sample(&conn->rtt, now_of(conn) - conn->sent_at);
    conn->state = TCP_OPEN;
    conn->snd_una = conn->snd_wl2 = conn->snd_nxt;
    conn->snd_wl1 = segment->seq;
    conn->snd_wnd = conn->snd_wnd_max = segment->window; /* a server rescales it at once */
    conn->congestion.window = INITIAL_WINDOW_SEGMENTS * conn->mss;
    conn->congestion.threshold = CONGESTION_WINDOW_MAX;
    conn->progress_at = conn->round_at = now_of(conn);
    conn->alarm = ALARM_NONE;
    conn->backoff = 0;
    list_remove(&conn->expendable);
}

static struct tcp_conn *create_routed(struct tcp *tcp, const struct endpoint *remote,
                                      const struct endpoint *local, const struct route *route) {
    struct neighbour *next_hop = neighbour_get(route->interface, route->next_hop);
    struct tcp_conn *conn = next_hop != NULL ? conn_create(tcp, remote, local, next_hop) : NULL;
    if (conn != NULL)
        choose_numbers(conn);
    else if (next_hop != NULL)
        neighbour_put(next_hop);
    return conn;
}

/* RFC 6191: the SYN must be newer than anything of the old connection. */
static bool outdates(const struct segment *syn, const struct tcp_conn *previous) {
    if (previous->timestamps && syn->options.has_timestamp &&
        syn->options.ts_value != previous->ts_recent)
        return seq_before(previous->ts_recent, syn->options.ts_value);
    return !seq_before(syn->seq, previous->rcv_nxt);
}

void handshake_listen(struct tcp *tcp, const struct segment *segment, struct tcp_conn *previous) {
    if (previous != NULL && !outdates(segment, previous)) {
        schedule_ack(previous);
        return;
    }
    bool reopening = previous != NULL;
    seq_t beyond_previous = reopening ? previous->snd_nxt + UINT16_MAX : 0;
    if (reopening)
        conn_end(previous, TCP_OK);

    struct route route;
    if (!tcp->service->listens(tcp->service, segment->local.port)) {
        tcp->stats->tcp_no_connection++;
        output_refusal(segment);
        return;
    }
    if (!route_find(tcp->net, &segment->remote.address, segment->packet->interface, &route)) {
        tcp->stats->tcp_no_route++;
        return;
    }
    struct tcp_conn *conn = create_routed(tcp, &segment->remote, &segment->local, &route);
    if (conn == NULL) {
        output_refusal(segment);
        return;
    }
    if (reopening && seq_before(conn->snd_una, beyond_previous))
        conn->snd_una = beyond_previous;
    agree_options(conn, segment);
    list_append(&tcp->half_open, &conn->expendable);
    begin(conn, TCP_SYN_RECEIVED);
}

bool handshake_complete(struct tcp_conn *conn, const struct segment *segment) {
    if (segment->ack != conn->snd_nxt || conn->sent_at == 0) {
        output_refusal(segment);
        return DROP(conn->tcp->stats, tcp_unacceptable);
    }
    establish(conn, segment);
    conn->owner = conn->tcp->service->accept(conn->tcp->service, conn);
    if (conn->owner == NULL) {
        tcp_abort(conn);
        return false;
    }
    conn->tcp->stats->tcp_accepted++;
    return true;
}

/* A SYN without an ACK, as in a simultaneous open, is ignored: our peers are servers. */
void handshake_syn_sent(struct tcp_conn *conn, const struct segment *segment) {
    bool acknowledges = segment->flags & TCP_ACK;
    if (acknowledges && segment->ack != conn->snd_nxt) {
        conn->tcp->stats->tcp_unacceptable++;
        output_refusal(segment);
    } else if (acknowledges && segment->flags & TCP_RST) {
        conn_end(conn, TCP_REFUSED);
    } else if (acknowledges && segment->flags & TCP_SYN) {
        agree_options(conn, segment);
        establish(conn, segment);
        conn->tcp->stats->tcp_connected++;
        schedule_ack(conn);
        wake_owner(conn);
    } else {
        conn->tcp->stats->tcp_unacceptable++;
    }
}

static bool draw_port(struct tcp *tcp, const struct endpoint *remote, struct endpoint *local) {
    for (unsigned draws = 0; draws < PORT_DRAWS_MAX; draws++) {
        tcp->ports_drawn++;
        uint64_t random = secret_hash(tcp, &tcp->ports_drawn, sizeof tcp->ports_drawn);
        local->port = (uint16_t)(PORT_FIRST + random % (UINT16_MAX + 1 - PORT_FIRST));
        if (steer_flow(tcp->net, remote, local->port) != tcp->net->worker ||
            tcp->service->listens(tcp->service, local->port))
            continue;
        struct tcp_conn *other = table_find(table_bucket(tcp, remote, local->port), remote, local);
        if (other == NULL)
            return true;
        /* Timestamps keep a second-old connection's stragglers out of the new one. */
        if (other->state == TCP_TIME_WAIT && other->timestamps &&
            now_of(other) - other->progress_at > SECOND) {
            conn_end(other, TCP_OK);
            return true;
        }
    }
    return DROP(tcp->stats, tcp_no_port);
}

struct tcp_conn *tcp_connect(struct tcp *tcp, const struct endpoint *remote, struct task *owner,
                             enum tcp_error *error) {
    struct route route;
    if (!address_is_host(&remote->address) ||
        !route_find(tcp->net, &remote->address, NULL, &route)) {
        tcp->stats->tcp_no_route++;
        *error = TCP_UNREACHABLE;
        return NULL;
    }
    struct endpoint local = {.address = *route.source};
    struct tcp_conn *conn =
        draw_port(tcp, remote, &local) ? create_routed(tcp, remote, &local, &route) : NULL;
    if (conn == NULL) {
        *error = TCP_NO_ROOM;
        return NULL;
    }
    conn->owner = owner;
    conn->scaling = conn->sack = conn->timestamps = true; /* offered, until the peer answers */
    begin(conn, TCP_SYN_SENT);
    return conn;
}
