#include "dataplane/proxy/upstream/relay.h"

#include "dataplane/proxy/response.h"
#include "dataplane/proxy/upstream/forward.h"

enum step begin_relay(struct request *request) {
    const struct head *answer = &request->answer.head;
    if (is_background(request))
        return complete(request);
    struct builder out = BUILDER_ON(request->proxy->head_room);
    put_status_line(&out, answer);
    put_origin_fields(&out, request->proxy, answer, 0);
    put_cookies(&out, answer);
    if (answer->body.framing == FRAMING_LENGTH && answer->status != 204)
        put_length(&out, answer->body.left);
    put_age(&out, age_field(&answer->fields));
    request->framing = request->upstream.body.framing;
    /* A last chunk would tell a cache below us the body is whole, which a close leaves open. */
    if (request->framing == FRAMING_CHUNKED ||
        (request->framing == FRAMING_CLOSE && !fields_have(&request->asked.head.fields, FIELD_VIA)))
        request->framing = put_open_framing(&out, &request->asked.head);
    if (!send_head(request, &out, ""))
        return refuse(request, 503, OUT_OF_BUFFERS);
    return go(request, REQUEST_RELAY);
}

enum step on_relay(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct upstream *upstream = &request->upstream;
    enum pump uploading = upload(request);
    if (uploading == PUMP_MALFORMED || uploading == PUMP_CUT)
        return refuse(request, 400, "the request's body is broken");

    uint64_t moved = 0;
    enum pump result =
        body_pump(&upstream->body, upstream->conn, request->client->conn, request->framing, &moved);
    count_received(upstream, moved, proxy->stats);
    if (moved > 0)
        request->since = proxy->loop->now;
    if (result == PUMP_DONE)
        return complete(request);
    if (result == PUMP_NEEDS_ROOM)
        return park(request, 0);
    tick_t limit = proxy->settings->timeouts.response; /* as nobody else could give the rest */
    if (result == PUMP_MALFORMED || result == PUMP_CUT || has_waited(request, limit)) {
        note_cut_off(proxy, upstream);
        return refuse(request, 502, BROKEN_BODY);
    }
    bool polling = result == PUMP_NEEDS_BUFFERS || uploading == PUMP_NEEDS_BUFFERS;
    return polling ? poll_later(request) : park(request, limit);
}

enum step on_relay_part(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct upstream *upstream = &request->upstream;
    struct reader *reader = &request->reader;
    tick_t limit = patience_of(request);
    while (reader->offset < request->parts.stop_at) {
        struct text bytes;
        enum inflow inflow = body_peek(&upstream->body, upstream->conn, &bytes);
        if (inflow == INFLOW_WAIT && !has_waited(request, limit))
            return park(request, limit);
        if (inflow != INFLOW_BYTES) {
            if (inflow != INFLOW_END)
                note_cut_off(proxy, upstream);
            upstream_release(upstream, &proxy->origins);
            bool sparse = reader->object != NULL && reader->object->sparse;
            return sparse ? go(request, REQUEST_DELIVER) : refuse(request, 502, BROKEN_BODY);
        }
        bool early = upstream->position < reader->offset;
        bytes = text_first(bytes,
                           (early ? reader->offset : request->parts.stop_at) - upstream->position);
        if (!early && tcp_send_room(request->client->conn) == 0)
            return park(request, 0);
        if (!early && !tcp_write(request->client->conn, bytes))
            return has_waited(request, proxy->settings->timeouts.stall) ? break_off(request)
                                                                        : poll_later(request);
        reader->offset += early ? 0 : bytes.len;
        upstream_consume(upstream, bytes.len, proxy->stats);
        request->since = proxy->loop->now;
    }
    return go(request, REQUEST_DELIVER);
}
