#include "dataplane/http/h1/transfer.h"

void head_reset(struct kept_head *kept, struct head_buffers *buffers, enum head_kind kind) {
    head_buffer_clear(&kept->buffer, buffers);
    head_start(&kept->head, kind);
}

bool head_reserve(struct kept_head *kept, struct head_buffers *buffers, size_t bytes) {
    const char *before = kept->buffer.data;
    if (!head_buffer_reserve(&kept->buffer, buffers, bytes))
        return false;
    if (before != NULL &&
        kept->head.data == before) { /* it may be read before it is parsed again */
        kept->head.data = kept->buffer.data;
        kept->head.fields.lines.data = kept->buffer.data + kept->head.fields_at;
    }
    return true;
}

enum parse head_receive(struct kept_head *kept, struct head_buffers *buffers,
                        struct transport transport) {
    struct head_buffer *buffer = &kept->buffer;
    enum parse result = PARSE_MORE;
    while (result == PARSE_MORE && transport_unread(transport) > 0) {
        if (!head_reserve(kept, buffers, 1)) {
            kept->head.refusal = (struct refusal){503, TOO_MANY_LARGE_HEADS};
            return PARSE_REFUSED;
        }
        struct text fresh = text_first(transport_peek(transport), buffer->capacity - buffer->len);
        uint32_t before = buffer->len;
        head_buffer_append(buffer, buffers, fresh);
        /* A long line that comes a byte at a time is not scanned again for each. */
        if (before == 0 || buffer->len == HEAD_MAX || before / KIB != buffer->len / KIB ||
            memchr(fresh.data, '\n', fresh.len) != NULL)
            result = head_parse(&kept->head, head_buffer_text(buffer));
        transport_consume(transport, result == PARSE_DONE ? kept->head.len - before : fresh.len);
    }
    return result;
}

enum parse head_peek(struct head *head, struct kept_head *kept, struct head_buffers *buffers,
                     struct transport transport) {
    head_start(head, kept->head.kind);
    enum parse result =
        kept->buffer.len == 0 ? head_parse(head, transport_peek(transport)) : PARSE_MORE;
    if (result == PARSE_MORE && (result = head_receive(kept, buffers, transport)) != PARSE_MORE)
        *head = kept->head;
    return result;
}

void head_pass(const struct head *head, struct kept_head *kept, struct head_buffers *buffers,
               struct transport transport) {
    if (kept->buffer.len == 0)
        transport_consume(transport, head->len);
    else
        head_reset(kept, buffers, head->kind);
}

enum inflow body_peek(struct body *body, struct transport transport, struct text *bytes) {
    size_t framing;
    while ((framing = body_skip_framing(body, transport_peek(transport))) > 0)
        transport_consume(transport, framing);
    *bytes = text_first(transport_peek(transport), body_expects(body));
    if (bytes->len > 0)
        return INFLOW_BYTES;
    if (body_malformed(body))
        return INFLOW_MALFORMED;
    if (body_ended(body))
        return INFLOW_END;
    if (!transport_drained(transport))
        return INFLOW_WAIT;
    return body->framing == FRAMING_CLOSE && transport_peer_closed(transport) ? INFLOW_END
                                                                              : INFLOW_CUT;
}

void body_consume(struct body *body, struct transport transport, size_t bytes) {
    body_advance(body, bytes);
    transport_consume(transport, bytes);
}

static struct h1_bodies *bodies_of(struct stream *stream) {
    return CONTAINER_OF(stream, struct h1_bodies, stream);
}

static enum inflow peek(struct stream *stream, struct text *bytes) {
    return body_peek(&bodies_of(stream)->incoming, bodies_of(stream)->transport, bytes);
}

static void consume(struct stream *stream, size_t bytes) {
    body_consume(&bodies_of(stream)->incoming, bodies_of(stream)->transport, bytes);
}

static bool has_room(struct stream *stream) {
    return transport_has_room(bodies_of(stream)->transport);
}

static bool send_some(struct stream *stream, struct text bytes, pin_t *pin) {
    struct transport transport = bodies_of(stream)->transport;
    if (bodies_of(stream)->outgoing != FRAMING_CHUNKED)
        return transport_send(transport, bytes, pin);
    if (!transport_can_write(transport, 3, pin != NULL ? 0 : bytes.len))
        return false;
    char room[24];
    struct builder size = BUILDER_ON(room);
    put_format(&size, "%zx\r\n", bytes.len);
    bool sent = transport_write(transport, built(&size)) && transport_send(transport, bytes, pin) &&
                transport_write(transport, TEXT("\r\n"));
    ASSERT(sent);
    return true;
}

static bool send_end(struct stream *stream) {
    struct h1_bodies *bodies = bodies_of(stream);
    bodies->has_sent_end = bodies->is_tunnel;
    if (bodies->is_tunnel)
        transport_shutdown(bodies->transport);
    return bodies->outgoing != FRAMING_CHUNKED ||
           transport_write(bodies->transport, TEXT("0\r\n\r\n"));
}

struct h1_bodies bodies_on(struct transport transport) {
    static const struct stream_ops ops = {peek, consume, has_room, send_some, send_end};
    return (struct h1_bodies){.stream.ops = &ops, .transport = transport};
}

bool write_pieces(struct transport transport, const struct text pieces[], size_t count) {
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += pieces[i].len;
    if (!transport_can_write(transport, 0, bytes))
        return false;
    for (size_t i = 0; i < count; i++) {
        bool sent = pieces[i].len == 0 || transport_write(transport, pieces[i]);
        ASSERT(sent);
    }
    return true;
}
