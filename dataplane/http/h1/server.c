#include "dataplane/http/h1/request.h"
#include "dataplane/http/h1/session.h"
#include "dataplane/transport/secure.h"

_Static_assert(BURST <= 64, "offers_in_use has a bit for each");
_Static_assert(sizeof(struct h1_session) <= (size_t)2 * CACHE_LINE,
               "a quick reply reads all of it");

void h1_server_init(struct h1_server *server, uint32_t connections) {
    pool_init(&server->sessions, round_up(sizeof(struct h1_session), CACHE_LINE), connections);
    pool_init(&server->streams, sizeof(struct h1_stream), connections);
}

void h1_server_destroy(struct h1_server *server) {
    pool_destroy(&server->sessions);
    pool_destroy(&server->streams);
}

static void drop_stream(struct h1_session *h1) {
    if (likely(h1->stream == NULL))
        return;
    head_buffer_clear(&h1->stream->kept.buffer, h1->server->head_buffers);
    pool_give(&h1->server->streams, h1->stream);
    h1->stream = NULL;
}

static void free_session(struct h1_session *h1) {
    drop_stream(h1);
    timed_task_cancel(&h1->timed);
    pool_give(&h1->server->sessions, h1);
}

static void end_session(struct h1_session *h1, void (*end)(struct transport)) {
    drop_stream(h1);
    transports_forget_client(h1->server->transports, h1->transport);
    transport_set_peer_waiting(h1->transport, false);
    end(h1->transport);
    free_session(h1);
}

static void restart_idle_timer(struct h1_session *h1) {
    struct loop *loop = h1->timed.loop;
    timer_set(loop, &h1->timed.timer,
              loop->now + h1->server->service->settings->timeouts.client_idle);
}

static void await_next_request(struct h1_session *h1) {
    drop_stream(h1);
    h1->has_served = true;
    transport_set_peer_waiting(h1->transport, false);
    restart_idle_timer(h1);
    if (transport_unread(h1->transport) > 0 || transport_drained(h1->transport))
        task_wake(h1->timed.loop, &h1->timed.task);
}

static struct stream_progress progress(struct client_stream *stream) {
    struct h1_stream *h1 = h1_stream_of(stream);
    struct transport transport = h1->bodies.transport;
    return (struct stream_progress){.is_lost = transport_error(transport) != TRANSPORT_OK,
                                    .has_unsent = transport_unacknowledged(transport) > 0,
                                    .head_bytes = h1->head_bytes,
                                    .bytes = meter_read(&h1->meter, transport),
                                    .moved_at = transport_moved_at(transport)};
}

static void wait_on_stream(struct client_stream *stream) {
    const struct h1_bodies *bodies = &h1_stream_of(stream)->bodies;
    struct transport transport = bodies->transport;
    bool has_sent_all = body_ended(&bodies->incoming);
    transport_set_peer_waiting(transport, !bodies->is_tunnel &&
                                              transport_unacknowledged(transport) == 0 &&
                                              (has_sent_all || transport_unread(transport) > 0));
    if (!has_sent_all)
        transport_expect_more(transport);
    else if (unlikely(transport_input_ended(transport)))
        h1_probe_client(h1_stream_of(stream));
}

static void finish(struct client_stream *stream, enum stream_ending ending) {
    struct h1_stream *done = h1_stream_of(stream);
    struct h1_session *h1 = done->session;
    transport_set_owner(h1->transport, &h1->timed.task);
    transport_set_origin(h1->transport, NULL);
    /* A length or a missing last chunk shows a cut. If a close is the end, only a reset does. */
    if (ending == STREAM_RESET || (ending == STREAM_CUT && done->bodies.outgoing == FRAMING_CLOSE))
        end_session(h1, transport_abort);
    else if (ending == STREAM_CUT || !done->keep_alive)
        end_session(h1, transport_close);
    else
        await_next_request(h1);
}

static void charge_to(struct client_stream *stream, struct tenant *origin) {
    transport_set_origin(h1_stream_of(stream)->bodies.transport, origin);
}

static struct h1_stream *create_stream(struct h1_session *h1) {
    static const struct client_stream_ops ops = {h1_inform,      h1_respond, progress,
                                                 wait_on_stream, finish,     charge_to};
    struct h1_stream *stream = h1->stream = pool_take(&h1->server->streams);
    ASSERT(stream != NULL); /* there is one for every connection */
    stream->stream = (struct client_stream){&ops, &stream->bodies.stream};
    stream->session = h1;
    stream->began = h1->timed.loop->now;
    kept_head_start(&stream->kept, HEAD_REQUEST);
    stream->kept.buffer.holder = transport_charge(h1->transport);
    return stream;
}

/* The service has no more use for the request's head. */
static void withdraw(struct h1_session *h1, const struct h1_offer *offer) {
    h1->server->offers_in_use &= ~(UINT64_C(1) << (offer - h1->server->offers));
    h1->is_offering = false;
    if (likely(h1->stream == NULL))
        transport_consume(h1->transport, offer->head.len);
    else
        head_buffer_clear(&h1->stream->kept.buffer, h1->server->head_buffers);
}

static void end_quick(struct session *session, const struct http_request *request) {
    struct h1_session *h1 = h1_session_of(session);
    const struct h1_offer *offer = h1_offer_of(request);
    withdraw(h1, offer);
    if (unlikely(offer->has_failed))
        end_session(h1, transport_abort);
    else if (!offer->head.keep_alive)
        end_session(h1, transport_close);
    else
        await_next_request(h1);
}

static struct client_stream *open_stream(struct session *session,
                                         const struct http_request *request, struct task *owner) {
    struct h1_session *h1 = h1_session_of(session);
    const struct h1_offer *offer = h1_offer_of(request);
    withdraw(h1, offer);
    struct h1_stream *stream = h1->stream != NULL ? h1->stream : create_stream(h1);
    stream->bodies = bodies_on(h1->transport);
    stream->bodies.incoming = offer->head.body;
    stream->meter = meter_start(h1->transport);
    stream->head_bytes = stream->sent_early = 0;
    stream->minor_version = offer->head.minor_version;
    stream->keep_alive = offer->head.keep_alive;
    transport_set_owner(h1->transport, owner);
    task_cancel(&h1->timed.task);
    timer_set(h1->timed.loop, &h1->timed.timer, 0);
    return &stream->stream;
}

static struct session_ends ends(const struct session *session) {
    struct transport transport = h1_session_of(session)->transport;
    return (struct session_ends){transport_remote(transport), transport_local(transport),
                                 transport};
}

/* The service never holds a whole burst of offers, so one is always vacant. */
static struct h1_offer *vacant_offer(struct h1_server *server) {
    return &server->offers[__builtin_ctzll(~server->offers_in_use)];
}

/* Another node asks for either kind of URL, and names a namespace for https. */
static enum url_scheme scheme_for_node(const struct head *head) {
    return head->refusal.status == 0 && fields_have(&head->fields, FIELD_UMBEL_REALM) &&
                   text_starts(head_target(head), TEXT(HTTPS_SCHEME))
               ? SCHEME_HTTPS
               : SCHEME_HTTP;
}

static bool is_clients_tls(struct transport transport) {
    return transport_is_secure(transport) && transport_node(transport) == 0;
}

static void make_offer(struct h1_session *h1, struct h1_offer *offer, tick_t began) {
    struct h1_server *server = h1->server;
    server->offers_in_use |= UINT64_C(1) << (offer - server->offers);
    bool is_secure = is_clients_tls(h1->transport);
    request_of_head(&offer->request, &offer->head,
                    unlikely(h1->session.rights.is_proved) ? scheme_for_node(&offer->head)
                    : is_secure                            ? SCHEME_HTTPS
                                                           : SCHEME_HTTP);
    struct text host = offer->request.url.authority.host;
    if (is_secure && host.len > 0 && !secure_covers(h1->transport, host))
        offer->request.refusal = (struct refusal){421, NOT_COVERED};
    offer->request.began = began;
    h1->is_offering = true;
    transport_set_peer_waiting(h1->transport, true);
    server->service->offer(server->service, &h1->session, &offer->request);
}

static void offer_kept_head(struct h1_session *h1) {
    struct h1_offer *offer = vacant_offer(h1->server);
    offer->head = h1->stream->kept.head;
    make_offer(h1, offer, h1->stream->began);
}

static void refuse(struct h1_session *h1, uint16_t status, const char *why) {
    h1->stream->kept.head.refusal = (struct refusal){status, why};
    offer_kept_head(h1);
}

static void await_more_head(struct h1_session *h1) {
    struct loop *loop = h1->timed.loop;
    const struct kept_head *kept = &h1->stream->kept;
    tick_t deadline = h1->stream->began + h1->server->service->settings->timeouts.request_head;
    bool only_blank_lines = kept->head.fields_at == 0 && kept->head.len == kept->buffer.len;
    if (!transport_drained(h1->transport) && loop->now < deadline) {
        transport_expect_more(h1->transport);
        timer_set(loop, &h1->timed.timer, deadline);
    } else if (only_blank_lines) {
        end_session(h1, transport_close);
    } else if (transport_drained(h1->transport)) {
        refuse(h1, 400, "the request ended inside its header");
    } else {
        refuse(h1, 408, "the header took longer than timeouts.request_head");
    }
}

/* False if the client's first bytes are not those of HTTP/2 by prior knowledge (RFC 9113, 3.3). */
static bool look_for_h2(struct h1_session *h1) {
    const struct listener *listener = h1->session.rights.listener;
    struct h1_server *server = h1->server;
    char room[4];
    if (h1->has_served || h1->stream->kept.buffer.len > 0 || listener->mode != MODE_SITES ||
        !listener->http2 || transport_is_secure(h1->transport))
        return false;
    struct text start = transport_start(h1->transport, BUILDER_ON(room));
    if (!text_starts(TEXT("PRI "), start) ||
        (start.len < sizeof room && transport_input_ended(h1->transport)))
        return false;
    if (start.len < sizeof room) {
        await_more_head(h1);
        return true;
    }
    transport_set_owner(h1->transport, server->switch_to_h2(server, h1->transport));
    free_session(h1);
    return true;
}

/* False unless the client's first byte is that of another node's TLS. */
static bool look_for_node(struct h1_session *h1) {
    if (h1->has_served || h1->stream->kept.buffer.len > 0 || !may_ask(&h1->session.rights) ||
        !secure_accept_node(h1->server->transports, h1->transport))
        return false;
    free_session(h1);
    return true;
}

static void gather_head(struct h1_session *h1) {
    if (look_for_h2(h1) || look_for_node(h1))
        return;
    if (!may_ask(&h1->session.rights)) /* before its head can take up a buffer */
        refuse(h1, 403, NOT_A_CLIENT);
    else if (head_receive(&h1->stream->kept, h1->server->head_buffers, h1->transport) == PARSE_MORE)
        await_more_head(h1);
    else
        offer_kept_head(h1);
}

static void read_request(struct h1_session *h1) {
    struct h1_offer *offer = vacant_offer(h1->server);
    head_start(&offer->head, HEAD_REQUEST);
    if (likely(may_ask(&h1->session.rights) &&
               head_parse(&offer->head, transport_peek(h1->transport)) == PARSE_DONE)) {
        make_offer(h1, offer, h1->timed.loop->now);
        return;
    }
    create_stream(h1);
    gather_head(h1);
}

static bool has_listener(const struct h1_session *h1) {
    const struct listener *listener = h1->session.rights.listener;
    return listener != NULL && listener->mode != MODE_SNI &&
           listener->tls == is_clients_tls(h1->transport);
}

static void between_requests(struct h1_session *h1) {
    struct transport transport = h1->transport;
    /* One that is still taking the last response is not idle. */
    if (h1->timed.timer.due == 0 &&
        transport_unacknowledged(transport) + transport_unread(transport) > 0)
        restart_idle_timer(h1);
    if (transport_error(transport) != TRANSPORT_OK || transport_drained(transport) ||
        h1->timed.timer.due == 0 || (transport_unread(transport) > 0 && !has_listener(h1)))
        end_session(h1, transport_close);
    else if (transport_unread(transport) > 0 && transport_has_room(transport))
        read_request(h1);
}

static void run(struct task *task) {
    struct h1_session *h1 = CONTAINER_OF(task, struct h1_session, timed.task);
    if (unlikely(h1->is_offering))
        return;
    session_refresh_rights(&h1->session, h1->server->service);
    if (likely(h1->stream == NULL)) {
        between_requests(h1);
    } else if (transport_error(h1->transport) != TRANSPORT_OK || !has_listener(h1)) {
        h1->server->transports->stats->clients_gone += has_listener(h1);
        end_session(h1, transport_close);
    } else {
        gather_head(h1);
    }
}

struct task *h1_accept(struct h1_server *server, struct transport transport) {
    static const struct session_ops ops = {.ends = ends,
                                           .reply_quickly = h1_reply_quickly,
                                           .end_quick = end_quick,
                                           .open = open_stream};
    struct h1_session *h1 = pool_take(&server->sessions);
    ASSERT(h1 != NULL); /* there is one for every connection */
    *h1 = (struct h1_session){.session.ops = &ops, .server = server, .transport = transport};
    timed_task_init(&h1->timed, server->transports->loop, run);
    restart_idle_timer(h1);
    return &h1->timed.task;
}
