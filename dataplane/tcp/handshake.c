/* Opening connections, as server and as client. */
#include "dataplane/net/route.h"
#include "dataplane/net/steer.h"
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"
#include "dataplane/tcp/secrets.h"

#define PORT_FIRST 1024
#define PORT_DRAWS_MAX 4096
#define RETRY_AFTER_RESET (10 * MILLISECOND)

static void begin(struct tcp_conn *conn, enum tcp_state state) {
    conn->state = state;
    conn->snd_nxt = conn->snd_una + 1;
    conn->syn_due = true;
    scoreboard_init(&conn->scoreboard, conn->snd_nxt);
    schedule_output(conn);
}

static void agree_options(struct tcp_conn *conn, const struct segment *syn) {
    const struct tcp_options *options = &syn->options;
    conn->scaling = options->has_scale;
    conn->sack = options->sack_permitted;
    conn->timestamps = options->has_timestamp;
    conn->ecn &= offers_ecn(syn);
    conn->ts_recent = options->ts_value;
    conn->snd_scale = options->scale;
    conn->rcv_scale = conn->scaling ? RECEIVE_SCALE : 0;
    conn->mss = (uint16_t)clamp(offered_mss(options), MSS_MIN, conn->mss);
    conn->mss -= conn->timestamps ? TIMESTAMP_OPTION_BYTES : 0;
    conn->rcv_nxt = conn->rcv_acked = conn->round_seq = syn->seq + 1;
    conn->rcv_edge = conn->rcv_nxt + UINT16_MAX; /* what a SYN offers */
}

static void establish(struct tcp_conn *conn, const struct segment *segment) {
    tick_t rtt =
        conn->backoff == 0 ? max_of(now_of(conn) - conn->sent_at, 1) : echo_age(conn, segment);
    if (rtt != 0)
        rtt_sample(&conn->rtt, rtt);
    conn->state = TCP_OPEN;
    conn->snd_una = conn->snd_wl2 = conn->snd_nxt;
    conn->snd_wl1 = segment->seq;
    conn->snd_wnd = conn->snd_wnd_max = segment->window; /* a server rescales it at once */
    conn->window = initial_window(conn);
    conn->progress_at = conn->round_at = now_of(conn);
    conn->alarm = ALARM_NONE;
    conn->backoff = 0;
    conn_leave_half_open(conn);
}

static struct tcp_conn *create_routed(struct tcp *tcp, const struct endpoint *remote,
                                      const struct endpoint *local, const struct ip_route *route) {
    struct neighbour *next_hop = neighbour_get(route->interface, route->next_hop);
    struct tcp_conn *conn = next_hop != NULL ? conn_create(tcp, remote, local, next_hop) : NULL;
    if (conn != NULL) {
        struct first_numbers first = first_numbers(tcp, remote, local);
        conn->snd_una = first.seq;
        conn->ts_offset = first.ts_offset;
    } else if (next_hop != NULL) {
        neighbour_put(next_hop);
    }
    return conn;
}

/* With no room, the segment is dropped and not refused: when it comes again there may be some. */
static struct tcp_conn *create_for(struct tcp *tcp, const struct segment *syn) {
    struct ip_route route;
    if (!ip_route_find(tcp->net, &syn->remote.address, syn->packet->interface, &route)) {
        tcp->stats->tcp_no_route++;
        return NULL;
    }
    if (!pressure_admits_client(tcp, &syn->remote.address)) {
        tcp->stats->tcp_table_full++;
        return NULL;
    }
    struct tcp_conn *conn = create_routed(tcp, &syn->remote, &syn->local, &route);
    if (conn == NULL)
        return NULL;
    conn->algorithm = tcp->algorithm;
    conn->ecn = tcp->ecn_use != ECN_OFF;
    agree_options(conn, syn);
    return conn;
}

static void send_cookie(struct tcp *tcp, const struct segment *syn) {
    struct segment answer = {.seq = cookie_make(tcp, syn),
                             .ack = syn->seq + 1,
                             .flags = TCP_SYN | TCP_ACK,
                             .window = UINT16_MAX};
    answer.options = (struct tcp_options){
        .mss = own_mss(tcp, syn->packet->interface, &syn->remote.address),
        .has_scale = syn->options.has_scale,
        .scale = RECEIVE_SCALE,
        .sack_permitted = syn->options.sack_permitted,
        .has_timestamp = syn->options.has_timestamp,
        .ts_value = timestamp_now(tcp, first_numbers(tcp, &syn->remote, &syn->local).ts_offset),
        .ts_echo = syn->options.ts_value,
    };
    transmit_answer(syn, &answer);
    tcp->cookies_valid_until = tcp->loop->now + COOKIE_LIFETIME;
    tcp->stats->tcp_cookies_sent++;
}

static void on_syn(struct tcp *tcp, const struct segment *syn, struct time_wait *previous) {
    struct tcp_conn *conn = NULL;
    if (pressure_wants_cookies(tcp))
        send_cookie(tcp, syn);
    else
        conn = create_for(tcp, syn);
    if (conn != NULL) {
        if (previous != NULL && seq_before(conn->snd_una, previous->snd_nxt + UINT16_MAX))
            conn->snd_una = previous->snd_nxt + UINT16_MAX;
        list_append(&tcp->half_open, &conn->half_open);
        tcp->half_open_count++;
        begin(conn, TCP_SYN_RECEIVED);
    }
    if (previous != NULL)
        time_wait_remove(tcp, previous);
}

/* What does not fit a cookie is dropped, not reset: it may have overtaken the one that does. */
static struct tcp_conn *redeem_cookie(struct tcp *tcp, const struct segment *ack) {
    struct segment syn;
    if (!cookie_open(tcp, ack, &syn)) {
        tcp->stats->tcp_no_connection += !strays_pass_on(tcp, ack);
        return NULL;
    }
    struct tcp_conn *conn = create_for(tcp, &syn);
    if (conn == NULL)
        return NULL;
    conn->snd_una = ack->ack - 1;
    begin(conn, TCP_SYN_RECEIVED);
    conn->sent_at = now_of(conn);
    conn->backoff = 1; /* when the SYN was answered is not known */
    tcp->stats->tcp_cookies_accepted++;
    return conn;
}

struct tcp_conn *handshake_stranger(struct tcp *tcp, const struct segment *segment) {
    struct time_wait *previous = time_wait_find(tcp, &segment->remote, &segment->local);
    bool listening = tcp->service->listens(tcp->service, segment->local.port);
    bool is_ack = (segment->flags & (TCP_SYN | TCP_ACK | TCP_RST)) == TCP_ACK;
    if (previous != NULL && !time_wait_outdated_by(previous, segment)) {
        time_wait_answer(tcp, previous, segment);
    } else if (listening && is_bare_syn(segment)) {
        on_syn(tcp, segment, previous);
    } else if (listening && is_ack && tcp->loop->now < tcp->cookies_valid_until) {
        return redeem_cookie(tcp, segment);
    } else if (!listening || !strays_pass_on(tcp, segment)) {
        tcp->stats->tcp_no_connection++;
        transmit_refusal(tcp, segment);
    }
    return NULL;
}

bool handshake_complete(struct tcp_conn *conn, const struct segment *segment) {
    if (segment->ack != conn->snd_nxt || conn->sent_at == 0) {
        /* A SYN that came twice may have drawn a cookie as well, and that is what is answered. */
        struct tcp *tcp = conn->tcp;
        if (now_of(conn) < tcp->cookies_valid_until &&
            cookie_open(tcp, segment, &(struct segment){0}))
            conn_end(conn, TCP_OK);
        else
            transmit_refusal(tcp, segment);
        return DROP(tcp->stats, tcp_unacceptable);
    }
    establish(conn, segment);
    struct tenant *client = tenant_of_client(&conn->tcp->ledger->tenants, &conn->remote.address);
    charges_open(conn, (struct payer){{client}});
    tenant_release(&conn->tcp->ledger->tenants, client);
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
        transmit_refusal(conn->tcp, segment);
        if (conn->backoff == 0) { /* that has cleared the peer's TIME-WAIT, so do not wait long */
            alarm_set(conn, ALARM_RETRANSMIT, RETRY_AFTER_RESET);
            timers_update(conn);
        }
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

static bool claim_port(struct tcp *tcp, const struct endpoint *remote,
                       const struct endpoint *local) {
    if (steer_flow(tcp->net, remote, local) != tcp->net->worker ||
        tcp->service->listens(tcp->service, local->port) ||
        table_find(table_bucket(tcp, remote, local), remote, local) != NULL)
        return false;
    struct time_wait *previous = time_wait_find(tcp, remote, local);
    if (previous == NULL)
        return true;
    /* Timestamps keep a second-old connection's stragglers out of the new one. */
    if (!previous->timestamps || tcp->loop->now - previous->since <= SECOND)
        return false;
    time_wait_remove(tcp, previous);
    return true;
}

static bool draw_port(struct tcp *tcp, const struct endpoint *remote, struct endpoint *local) {
    for (unsigned draws = 0; draws < PORT_DRAWS_MAX; draws++) {
        local->port =
            (uint16_t)(PORT_FIRST + next_port_number(tcp, remote) % (UINT16_MAX + 1 - PORT_FIRST));
        if (claim_port(tcp, remote, local))
            return true;
    }
    return DROP(tcp->stats, tcp_no_port);
}

struct tcp_conn *tcp_connect(struct tcp *tcp, const struct endpoint *remote, struct payer payer,
                             struct task *owner, enum tcp_error *error) {
    struct ip_route route;
    if (!address_is_host(&remote->address) ||
        !ip_route_find(tcp->net, &remote->address, NULL, &route)) {
        tcp->stats->tcp_no_route++;
        *error = TCP_UNREACHABLE;
        return NULL;
    }
    struct endpoint local = {.address = *route.source};
    bool is_admitted = pressure_admits_dial(tcp, payer) || DROP(tcp->stats, tcp_table_full);
    struct tcp_conn *conn = is_admitted && draw_port(tcp, remote, &local)
                                ? create_routed(tcp, remote, &local, &route)
                                : NULL;
    if (conn == NULL) {
        *error = TCP_NO_ROOM;
        return NULL;
    }
    charges_open(conn, payer);
    conn->owner = owner;
    conn->dialled = true;
    conn->scaling = conn->sack = conn->timestamps = true; /* offered, until the peer answers */
    conn->ecn = tcp->ecn_use == ECN_REQUEST;
    begin(conn, TCP_SYN_SENT);
    return conn;
}
