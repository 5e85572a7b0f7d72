#include "dataplane/http/transfer.h"

void head_buffers_init(struct head_buffers *buffers, uint32_t connections) {
    pool_init(&buffers->small, SMALL_HEAD_BYTES, 2 * connections);
    pool_init(&buffers->large, HEAD_MAX, LARGE_HEADS_MAX);
}

void head_buffers_destroy(struct head_buffers *buffers) {
    pool_destroy(&buffers->small);
    pool_destroy(&buffers->large);
}

static void release(struct kept_head *kept, struct head_buffers *buffers) {
    if (kept->buffer != NULL)
        pool_give(kept->capacity == HEAD_MAX ? &buffers->large : &buffers->small, kept->buffer);
}

void head_reset(struct kept_head *kept, struct head_buffers *buffers, enum head_kind kind) {
    release(kept, buffers);
    kept->buffer = NULL;
    kept->len = kept->capacity = 0;
    head_start(&kept->head, kind);
}

static bool grow(struct kept_head *kept, struct head_buffers *buffers) {
    bool first = kept->buffer == NULL;
    char *bigger = pool_take(first ? &buffers->small : &buffers->large);
    if (bigger == NULL)
        return false;
    if (!first)
        memcpy(bigger, kept->buffer, kept->len);
    if (!first && kept->head.data == kept->buffer) { /* it may be read before it is parsed again */
        kept->head.data = bigger;
        kept->head.fields.lines.data = bigger + kept->head.fields_at;
    }
    release(kept, buffers);
    kept->buffer = bigger;
    kept->capacity = first ? SMALL_HEAD_BYTES : HEAD_MAX;
    return true;
}

bool head_append(struct kept_head *kept, struct head_buffers *buffers, struct text bytes) {
    while (bytes.len > kept->capacity - kept->len)
        if (kept->capacity == HEAD_MAX || !grow(kept, buffers))
            return false;
    memcpy(kept->buffer + kept->len, bytes.data, bytes.len);
    kept->len += (uint32_t)bytes.len;
    return true;
}

enum parse head_receive(struct kept_head *kept, struct head_buffers *buffers,
                        struct tcp_conn *conn) {
    enum parse result = PARSE_MORE;
    while (result == PARSE_MORE && tcp_peek(conn).len > 0) {
        if (kept->len == kept->capacity && !grow(kept, buffers)) {
            kept->head.refusal = (struct refusal){503, "too many large headers are in progress"};
            return PARSE_REFUSED;
        }
        struct text fresh = text_first(tcp_peek(conn), kept->capacity - kept->len);
        uint32_t before = kept->len;
        memcpy(kept->buffer + before, fresh.data, fresh.len);
        kept->len += (uint32_t)fresh.len;
        /* A long line that comes a byte at a time is not scanned again for each. */
        if (before == 0 || kept->len == HEAD_MAX || before / KIB != kept->len / KIB ||
            memchr(fresh.data, '\n', fresh.len) != NULL)
            result = head_parse(&kept->head, (struct text){kept->buffer, kept->len});
        tcp_consume(conn, result == PARSE_DONE ? kept->head.len - before : fresh.len);
    }
    return result;
}

enum parse head_peek(struct head *head, struct kept_head *kept, struct head_buffers *buffers,
                     struct tcp_conn *conn) {
    head_start(head, kept->head.kind);
    enum parse result = kept->len == 0 ? head_parse(head, tcp_peek(conn)) : PARSE_MORE;
    if (result == PARSE_MORE && (result = head_receive(kept, buffers, conn)) != PARSE_MORE)
        *head = kept->head;
    return result;
}

void head_pass(const struct head *head, struct kept_head *kept, struct head_buffers *buffers,
               struct tcp_conn *conn) {
    if (kept->len == 0)
        tcp_consume(conn, head->len);
    else
        head_reset(kept, buffers, head->kind);
}

enum inflow body_peek(struct body *body, struct tcp_conn *conn, struct text *bytes) {
    size_t framing;
    while ((framing = body_skip_framing(body, tcp_peek(conn))) > 0)
        tcp_consume(conn, framing);
    *bytes = text_first(tcp_peek(conn), body_expects(body));
    if (bytes->len > 0)
        return INFLOW_BYTES;
    if (body_malformed(body))
        return INFLOW_MALFORMED;
    if (body_ended(body))
        return INFLOW_END;
    if (!tcp_drained(conn))
        return INFLOW_WAIT;
    return body->framing == FRAMING_CLOSE && conn->fin_received ? INFLOW_END : INFLOW_CUT;
}

void body_consume(struct body *body, struct tcp_conn *conn, size_t bytes) {
    body_advance(body, bytes);
    tcp_consume(conn, bytes);
}

static bool send_bytes(struct tcp_conn *conn, struct text bytes, pin_t *pin) {
    return pin != NULL ? tcp_write_pinned(conn, bytes, pin) : tcp_write(conn, bytes);
}

bool body_send(struct tcp_conn *conn, enum framing framing, struct text bytes, pin_t *pin) {
    if (framing != FRAMING_CHUNKED)
        return send_bytes(conn, bytes, pin);
    if (buffers_room(conn->tcp->buffers) < (pin != NULL ? 0 : bytes.len) + 3 * (size_t)BLOCK_BYTES)
        return DROP(conn->tcp->stats, tcp_no_buffer);
    char room[24];
    struct builder size = BUILDER_ON(room);
    put_format(&size, "%zx\r\n", bytes.len);
    bool sent = tcp_write(conn, built(&size)) && send_bytes(conn, bytes, pin) &&
                tcp_write(conn, TEXT("\r\n"));
    ASSERT(sent);
    return true;
}

bool body_send_end(struct tcp_conn *conn, enum framing framing) {
    return framing != FRAMING_CHUNKED || tcp_write(conn, TEXT("0\r\n\r\n"));
}

enum pump body_pump(struct body *body, struct tcp_conn *from, struct tcp_conn *to,
                    enum framing framing, uint64_t *moved) {
    for (;;) {
        struct text bytes;
        switch (body_peek(body, from, &bytes)) {
        case INFLOW_WAIT:
            return PUMP_NEEDS_INPUT;
        case INFLOW_MALFORMED:
            return PUMP_MALFORMED;
        case INFLOW_CUT:
            return PUMP_CUT;
        case INFLOW_END:
            return body_send_end(to, framing) ? PUMP_DONE : PUMP_NEEDS_BUFFERS;
        case INFLOW_BYTES:
            break;
        }
        if (tcp_send_room(to) == 0)
            return PUMP_NEEDS_ROOM;
        if (!body_send(to, framing, bytes, NULL))
            return PUMP_NEEDS_BUFFERS;
        body_consume(body, from, bytes.len);
        *moved += bytes.len;
    }
}
