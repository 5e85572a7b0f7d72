/* A stream's life, and the operations that the service has on it. */
#include "dataplane/http/h2/session.h"

struct h2_stream *h2_stream_create(struct h2_session *h2, uint32_t id) {
    struct h2_stream *stream = pool_take(&h2->server->streams);
    *stream = (struct h2_stream){.session = h2,
                                 .id = id,
                                 .is_held = true,
                                 .send_window = h2->initial_window,
                                 .receive_window = H2_STREAM_WINDOW};
    list_append(&h2->streams, &stream->link);
    h2->stream_count++;
    h2->held_count++;
    ++*h2->workload->of_client;
    return stream;
}

static void destroy(struct h2_stream *stream) {
    --*stream->session->workload->of_client;
    pool_give(&stream->session->server->streams, stream);
}

struct h2_stream *h2_stream_find(const struct h2_session *h2, uint32_t id) {
    LIST_EACH(stream, &h2->streams, struct h2_stream, link)
        if (stream->id >= id)
            return stream->id == id ? stream : NULL;
    return NULL;
}

static void discard_input(struct h2_stream *stream) {
    uint32_t unread = stream->incoming.bytes;
    if (likely(unread == 0))
        return;
    chain_clear(h2_buffers(stream->session), &stream->incoming);
    h2_return_window(stream->session, NULL, unread);
}

void h2_stream_close(struct h2_stream *stream) {
    struct h2_session *h2 = stream->session;
    discard_input(stream);
    if (unlikely(stream->outgoing.bytes > 0)) {
        stream->bytes -= stream->outgoing.bytes;
        h2->queued_bytes -= stream->outgoing.bytes;
        chain_clear(h2_buffers(h2), &stream->outgoing);
    }
    if (unlikely(stream->charge.ops != NULL))
        h2_discharge(stream);
    list_remove(&stream->link);
    list_remove(&stream->in_ready);
    h2->stream_count--;
    h2->active_at = h2_now(h2);
    if (unlikely(h2->phase >= H2_LEAVING))
        h2_wake(h2);
    stream->is_closed = true;
    if (stream->is_held)
        h2_wake_owner(stream);
    else
        destroy(stream);
}

void h2_reset(struct h2_session *h2, uint32_t id, enum h2_error error) {
    struct h2_stream *stream = h2_stream_find(h2, id);
    h2->last_reset_id = (uint32_t)max_of(h2->last_reset_id, id);
    if (h2->phase != H2_OVER)
        h2_must(h2, h2_write_number(h2->transport, H2_RST_STREAM, id, error));
    if (stream != NULL)
        h2_stream_close(stream);
}

void h2_refuse(struct h2_session *h2, uint32_t id, enum h2_error error) {
    h2_stats(h2)->refused_malformed += error == H2_PROTOCOL_ERROR;
    h2_reset(h2, id, error);
    h2_allows(h2, NUISANCE_provoked_resets);
}

static void let_go(struct h2_stream *stream, enum stream_ending ending) {
    struct h2_session *h2 = stream->session;
    stream->is_held = false;
    stream->owner = NULL;
    stream->is_cut = ending != STREAM_COMPLETE;
    if (--h2->held_count == 0)
        transport_set_peer_waiting(h2->transport, false);
    if (unlikely(h2->phase == H2_OVER))
        h2_wake(h2);
    if (stream->is_closed)
        destroy(stream);
    else if (!stream->has_sent_end && (stream->outgoing.bytes == 0 || ending == STREAM_RESET))
        h2_end_output(stream);
}

static struct h2_stream *withdraw(struct session *session, const struct http_request *request) {
    struct h2_server *server = h2_session_of(session)->server;
    const struct h2_offer *offer = h2_offer_of(request);
    server->offers_in_use &= ~(UINT64_C(1) << (offer - server->offers));
    return offer->stream;
}

void h2_end_quick(struct session *session, const struct http_request *request) {
    struct h2_stream *stream = withdraw(session, request);
    let_go(stream, stream->is_cut ? STREAM_RESET : STREAM_COMPLETE);
}

static struct h2_stream *of_bodies(struct stream *bodies) {
    return CONTAINER_OF(bodies, struct h2_stream, bodies);
}

/* The last byte of a stated length waits for the end of the stream. Otherwise the origin could have
 * a whole request that then proves malformed. */
static enum inflow peek(struct stream *bodies, struct text *bytes) {
    const struct h2_stream *stream = of_bodies(bodies);
    bool holds_last = stream->owed_bytes == 0 && !stream->has_received_end;
    *bytes = text_first(chain_front(&stream->incoming), excess(stream->incoming.bytes, holds_last));
    if (stream->is_closed)
        return INFLOW_CUT;
    return bytes->len > 0 ? INFLOW_BYTES : stream->has_received_end ? INFLOW_END : INFLOW_WAIT;
}

static void consume(struct stream *bodies, size_t bytes) {
    struct h2_stream *stream = of_bodies(bodies);
    chain_drop(h2_buffers(stream->session), &stream->incoming, bytes);
    stream->read_at = h2_now(stream->session);
    h2_return_window(stream->session, stream, (uint32_t)bytes);
}

static bool has_room(struct stream *bodies) {
    struct h2_stream *stream = of_bodies(bodies);
    stream->wants_room = !h2_has_room(stream);
    return !stream->wants_room;
}

static bool send_some(struct stream *bodies, struct text bytes, pin_t *pin) {
    return h2_queue(of_bodies(bodies), bytes, pin);
}

/* It is finish() that ends the stream. */
static bool send_end(struct stream *bodies) {
    (void)bodies;
    return true;
}

static struct h2_stream *of_client(struct client_stream *client) {
    return CONTAINER_OF(client, struct h2_stream, client);
}

static bool inform(struct client_stream *client, struct text interim_head) {
    return h2_send_head(of_client(client), interim_head, TEXT(""));
}

/* HTTP/2 cannot leave the end of a body in doubt, so a cache below us is told not to keep it. */
static bool respond(struct client_stream *client, const struct reply *reply) {
    return h2_send_head(of_client(client), reply->head,
                        reply->body == BODY_UNTIL_CLOSE ? TEXT("Cache-Control: no-store\r\n")
                                                        : TEXT(""));
}

static struct stream_progress progress(struct client_stream *client) {
    const struct h2_stream *stream = of_client(client);
    return (struct stream_progress){.is_lost = stream->is_closed,
                                    .has_unsent = stream->outgoing.bytes > 0,
                                    .head_bytes = stream->head_bytes,
                                    .bytes = stream->bytes,
                                    .moved_at = h2_moved_at(stream)};
}

static void wait_on_stream(struct client_stream *client) {
    const struct h2_stream *stream = of_client(client);
    if (!stream->has_received_end)
        transport_expect_more(stream->session->transport);
}

static void finish(struct client_stream *client, enum stream_ending ending) {
    let_go(of_client(client), ending);
}

static void charge_to(struct client_stream *client, struct tenant *origin) {
    h2_charge_to(of_client(client), origin);
}

struct client_stream *h2_open(struct session *session, const struct http_request *request,
                              struct task *owner) {
    static const struct stream_ops body_ops = {peek, consume, has_room, send_some, send_end};
    static const struct client_stream_ops ops = {inform,         respond, progress,
                                                 wait_on_stream, finish,  charge_to};
    struct h2_stream *stream = withdraw(session, request);
    stream->bodies.ops = &body_ops;
    stream->client = (struct client_stream){&ops, &stream->bodies};
    stream->owner = owner;
    if (stream->is_closed) /* since it was offered */
        h2_wake_owner(stream);
    return &stream->client;
}
