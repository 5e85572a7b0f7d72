#include "dataplane/http/sni/server.h"

#include "cache/rules/stored_head.h"
#include "dataplane/tls/hello.h"
#include "dataplane/tls/wire.h"

struct sni_session {
    struct session session;
    struct client_stream stream;
    struct stream bodies;
    struct timed_task timed;
    struct sni_server *server;
    struct transport transport;
    struct head_buffer hello; /* with whatever came after it */
    uint32_t replayed;        /* so many of its bytes have gone into the tunnel */
    struct byte_meter meter;
    tick_t began; /* 0 until the first byte */
    bool is_tunnel;
    struct http_request request;
    char name[HOST_MAX];
};

void sni_server_init(struct sni_server *server, uint32_t connections) {
    pool_init(&server->sessions, sizeof(struct sni_session), connections);
}

void sni_server_destroy(struct sni_server *server) {
    pool_destroy(&server->sessions);
}

static struct sni_session *of_bodies(struct stream *stream) {
    return CONTAINER_OF(stream, struct sni_session, bodies);
}

static struct sni_session *of_stream(struct client_stream *stream) {
    return CONTAINER_OF(stream, struct sni_session, stream);
}

static void end_session(struct sni_session *sni, void (*end)(struct transport)) {
    head_buffer_clear(&sni->hello, sni->server->head_buffers);
    transports_forget_client(sni->server->transports, sni->transport);
    transport_set_peer_waiting(sni->transport, false);
    end(sni->transport);
    timed_task_cancel(&sni->timed);
    pool_give(&sni->server->sessions, sni);
}

static enum inflow peek(struct stream *stream, struct text *bytes) {
    struct sni_session *sni = of_bodies(stream);
    *bytes = sni->hello.len > 0 ? text_after(head_buffer_text(&sni->hello), sni->replayed)
                                : transport_peek(sni->transport);
    if (bytes->len > 0)
        return INFLOW_BYTES;
    if (!transport_drained(sni->transport))
        return INFLOW_WAIT;
    return transport_peer_closed(sni->transport) ? INFLOW_END : INFLOW_CUT;
}

static void consume(struct stream *stream, size_t bytes) {
    struct sni_session *sni = of_bodies(stream);
    if (sni->hello.len == 0)
        transport_consume(sni->transport, bytes);
    else if ((sni->replayed += (uint32_t)bytes) == sni->hello.len)
        head_buffer_clear(&sni->hello, sni->server->head_buffers);
}

static bool has_room(struct stream *stream) {
    return transport_has_room(of_bodies(stream)->transport);
}

/* The text of a refusal would mean nothing to this client. */
static bool send_some(struct stream *stream, struct text bytes, pin_t *pin) {
    (void)pin;
    return !of_bodies(stream)->is_tunnel || transport_write(of_bodies(stream)->transport, bytes);
}

static bool send_end(struct stream *stream) {
    transport_shutdown(of_bodies(stream)->transport);
    return true;
}

static bool inform(struct client_stream *stream, struct text interim_head) {
    (void)stream, (void)interim_head;
    return true;
}

static bool respond(struct client_stream *stream, const struct reply *reply) {
    struct sni_session *sni = of_stream(stream);
    uint16_t status = stored_status(reply->head);
    uint8_t why = status >= 500   ? ALERT_INTERNAL_ERROR
                  : status == 403 ? ALERT_ACCESS_DENIED
                                  : ALERT_DECODE_ERROR;
    struct plain_alert fatal_alert = plain_alert(why);
    sni->is_tunnel = reply->body == BODY_TUNNEL;
    return sni->is_tunnel || transport_write(sni->transport, BYTES_OF(&fatal_alert));
}

static struct stream_progress progress(struct client_stream *stream) {
    struct sni_session *sni = of_stream(stream);
    return (struct stream_progress){.is_lost = transport_error(sni->transport) != TRANSPORT_OK,
                                    .has_unsent = transport_unacknowledged(sni->transport) > 0,
                                    .bytes = meter_read(&sni->meter, sni->transport),
                                    .moved_at = transport_moved_at(sni->transport)};
}

static void wait_on_stream(struct client_stream *stream) {
    struct sni_session *sni = of_stream(stream);
    transport_set_peer_waiting(sni->transport, !sni->is_tunnel);
    if (sni->is_tunnel)
        transport_expect_more(sni->transport);
}

static void finish(struct client_stream *stream, enum stream_ending ending) {
    end_session(of_stream(stream), ending == STREAM_COMPLETE ? transport_close : transport_abort);
}

static void charge_to(struct client_stream *stream, struct tenant *origin) {
    transport_set_origin(of_stream(stream)->transport, origin);
}

static struct client_stream *open_stream(struct session *session,
                                         const struct http_request *request, struct task *owner) {
    static const struct stream_ops body_ops = {peek, consume, has_room, send_some, send_end};
    static const struct client_stream_ops ops = {inform,         respond, progress,
                                                 wait_on_stream, finish,  charge_to};
    struct sni_session *sni = CONTAINER_OF(session, struct sni_session, session);
    (void)request;
    sni->bodies.ops = &body_ops;
    sni->stream = (struct client_stream){&ops, &sni->bodies};
    sni->meter = meter_start(sni->transport);
    transport_set_owner(sni->transport, owner);
    timed_task_cancel(&sni->timed);
    return &sni->stream;
}

static struct session_ends ends(const struct session *session) {
    struct transport transport = CONTAINER_OF(session, struct sni_session, session)->transport;
    return (struct session_ends){transport_remote(transport), transport_local(transport),
                                 transport};
}

/* No CONNECT is answered from the store, so the service opens the stream at once. */
static void offer(struct sni_session *sni, struct authority server, struct refusal refusal) {
    sni->request = (struct http_request){
        .refusal = refusal,
        .method = METHOD_CONNECT,
        .method_name = refusal.status == 0 ? TEXT("CONNECT") : TEXT(""),
        .url = {.authority = server, .path = TEXT("")},
        .fields = &no_fields,
        .began = sni->began,
    };
    sni->server->service->offer(sni->server->service, &sni->session, &sni->request);
}

static void refuse(struct sni_session *sni, uint16_t status, const char *why) {
    offer(sni, (struct authority){.host = TEXT("")}, (struct refusal){status, why});
}

static void offer_name(struct sni_session *sni, struct text name) {
    struct authority server;
    if (authority_parse(name, &server) && !text_has(name, ":"))
        offer(sni, (struct authority){server.host, transport_local(sni->transport)->port},
              (struct refusal){0});
    else
        refuse(sni, 400, "the server's name is malformed");
}

static bool gather_hello(struct sni_session *sni) {
    for (struct text bytes;
         sni->hello.len < HELLO_MAX && (bytes = transport_peek(sni->transport)).len > 0;
         transport_consume(sni->transport, bytes.len))
        if (!head_buffer_append(&sni->hello, sni->server->head_buffers, bytes))
            return false;
    return true;
}

static void read_hello(struct sni_session *sni) {
    struct loop *loop = sni->timed.loop;
    struct builder name = BUILDER_ON(sni->name);
    enum hello hello = hello_server_name(head_buffer_text(&sni->hello), &name);
    tick_t deadline = sni->began + sni->server->service->settings->timeouts.request_head;
    if (hello == HELLO_NAMED) {
        offer_name(sni, built(&name));
    } else if (hello != HELLO_MORE || transport_drained(sni->transport)) {
        refuse(sni, 400, "there is no hello with a server's name");
    } else if (loop->now >= deadline) {
        refuse(sni, 408, "the hello was too slow");
    } else {
        transport_expect_more(sni->transport);
        timer_set(loop, &sni->timed.timer, deadline);
    }
}

static bool has_listener(const struct sni_session *sni) {
    const struct listener *listener = sni->session.rights.listener;
    return listener != NULL && listener->mode == MODE_SNI;
}

static void run(struct task *task) {
    struct sni_session *sni = CONTAINER_OF(task, struct sni_session, timed.task);
    session_refresh_rights(&sni->session, sni->server->service);
    if (sni->began == 0 && transport_unread(sni->transport) > 0)
        sni->began = sni->timed.loop->now;
    bool never_spoke =
        sni->began == 0 && (transport_drained(sni->transport) || sni->timed.timer.due == 0);
    if (never_spoke || transport_error(sni->transport) != TRANSPORT_OK || !has_listener(sni))
        end_session(sni, transport_close);
    else if (sni->began == 0)
        return;
    else if (!sni->session.rights.is_client)
        refuse(sni, 403, NOT_A_CLIENT);
    else if (!gather_hello(sni))
        refuse(sni, 503, "too many large hellos are in progress");
    else
        read_hello(sni);
}

struct task *sni_accept(struct sni_server *server, struct transport transport) {
    static const struct session_ops ops = {.is_relay = true, .ends = ends, .open = open_stream};
    struct loop *loop = server->transports->loop;
    struct sni_session *sni = pool_take(&server->sessions);
    ASSERT(sni != NULL); /* there is one for every connection */
    *sni = (struct sni_session){.session.ops = &ops,
                                .server = server,
                                .transport = transport,
                                .hello.holder = transport_charge(transport)};
    timed_task_init(&sni->timed, loop, run);
    timer_set(loop, &sni->timed.timer, loop->now + server->service->settings->timeouts.client_idle);
    return &sni->timed.task;
}
