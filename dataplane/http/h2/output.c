/* Sending heads and bodies, in the order of RFC 9218, 10. */
#include "dataplane/http/h2/session.h"

/* What a stream, and all of them, may have queued and still be given more. */
#define STREAM_QUEUE_BYTES (32 * KIB)
#define SESSION_QUEUE_BYTES (256 * KIB)
#define BUFFER_WAIT (2 * MILLISECOND)

/* What is sent to a stream that cannot take it is dropped. Its owner is being woken. */
static bool is_lost(const struct h2_stream *stream) {
    return stream->is_closed || stream->session->phase == H2_OVER ||
           transport_error(stream->session->transport) != TRANSPORT_OK;
}

static void put_block(struct builder *out, const struct h2_session *h2, struct text head,
                      struct text table, struct text more_lines) {
    if (unlikely(h2->shrinks_table))
        put(out, HPACK_NO_TABLE);
    hpack_put_head(out, head, table);
    hpack_put_lines(out, (struct head_walk){more_lines, TEXT("")});
}

static void put_quick_block(struct builder *out, const struct h2_session *h2,
                            const struct quick_reply *reply) {
    put_block(out, h2, reply->head, reply->field_table, reply->more_fields);
    hpack_put_age(out, reply->age);
}

static void note_head(struct h2_stream *stream, size_t block_bytes) {
    stream->head_bytes = (uint32_t)(H2_HEADER_BYTES + block_bytes);
    stream->bytes += stream->head_bytes;
}

static bool write_block(struct h2_stream *stream, const struct builder *block) {
    if (block->overflowed ||
        !h2_write_block(stream->session->transport, stream->id, 0, built(block)))
        return false;
    note_head(stream, block->len);
    return true;
}

bool h2_send_head(struct h2_stream *stream, struct text head, struct text more_lines) {
    struct builder block = BUILDER_ON(stream->session->server->block_room);
    put_block(&block, stream->session, head, TEXT(""), more_lines);
    return is_lost(stream) || write_block(stream, &block);
}

void h2_review(struct h2_stream *stream) {
    if (stream->outgoing.bytes == 0 || stream->send_window <= 0)
        list_remove(&stream->in_ready);
    else if (!is_linked(&stream->in_ready))
        list_append(&stream->session->ready, &stream->in_ready);
}

bool h2_queue(struct h2_stream *stream, struct text bytes, pin_t *pin) {
    struct h2_session *h2 = stream->session;
    if (is_lost(stream) || bytes.len == 0)
        return true;
    if (stream->outgoing.bytes == 0)
        stream->sent_at = h2_now(h2);
    if (h2->queued_bytes == 0)
        h2->sent_at = h2_now(h2);
    if (!chain_add(h2_buffers(h2), &stream->outgoing, bytes, pin))
        return DROP(h2_stats(h2), tcp_no_buffer);
    stream->bytes += bytes.len;
    h2->queued_bytes += (uint32_t)bytes.len;
    h2_review(stream);
    h2_wake(h2);
    return true;
}

/* An empty queue always has room, so no stream waits for another's window. */
bool h2_has_room(const struct h2_stream *stream) {
    uint32_t queued = stream->outgoing.bytes;
    return !is_lost(stream) &&
           (queued == 0 || (queued < STREAM_QUEUE_BYTES && queued < stream->send_window &&
                            stream->session->queued_bytes < SESSION_QUEUE_BYTES));
}

/* After END_STREAM. If the request goes on, it is soon reset (RFC 9113, 8.1). */
static void close_ended(struct h2_stream *stream) {
    struct h2_session *h2 = stream->session;
    if (likely(stream->has_received_end)) {
        h2_stream_close(stream);
        return;
    }
    stream->has_sent_end = true;
    stream->sent_at = h2_now(h2);
    h2_review(stream);
    h2->stalls_due = sooner(h2->stalls_due, h2_now(h2) + H2_UPLOAD_GRACE);
    h2_wake(h2);
}

void h2_end_output(struct h2_stream *stream) {
    struct h2_session *h2 = stream->session;
    if (stream->is_cut || is_lost(stream)) {
        h2_reset(h2, stream->id, H2_INTERNAL_ERROR);
        return;
    }
    h2_must(h2, h2_write_frame(h2->transport,
                               (struct h2_frame){H2_DATA, H2_END_STREAM, .stream_id = stream->id},
                               TEXT("")));
    close_ended(stream);
}

static void note_data(struct h2_stream *stream, uint32_t len) {
    struct h2_session *h2 = stream->session;
    stream->send_window -= len;
    h2->send_window -= len;
    stream->sent_at = h2->sent_at = h2_now(h2);
    if (len >= H2_TINY_DATA) /* so a client that doles out its window soon runs out */
        nuisances_earn(&h2->nuisances, 2 + len / KIB);
}

/* A whole small response in two frames, with no queue. False if it has not been begun. */
static bool write_at_once(struct h2_stream *stream, const struct quick_reply *reply, uint32_t len) {
    struct h2_session *h2 = stream->session;
    struct transport transport = h2->transport;
    if (len > 0 && (len > H2_PAYLOAD_MAX || len > stream->send_window || len > h2->send_window ||
                    !list_empty(&h2->ready) || transport_prompt_room(transport) == 0))
        return false;
    if (!transport_can_write(transport, 1 + reply->piece_count, 0))
        return false;
    struct builder out = transport_reserve(transport), header = out;
    out.len = H2_HEADER_BYTES;
    put_quick_block(&out, h2, reply);
    size_t block_bytes = out.len - H2_HEADER_BYTES;
    put_h2_header(&header,
                  (struct h2_frame){H2_HEADERS, H2_END_HEADERS | (len == 0 ? H2_END_STREAM : 0),
                                    stream->id, .len = (uint32_t)block_bytes});
    if (len > 0)
        put_h2_header(&out, (struct h2_frame){H2_DATA, H2_END_STREAM, stream->id, .len = len});
    if (unlikely(out.overflowed)) {
        chain_commit(h2_buffers(h2), NULL, &out); /* gives the room back */
        return false;
    }
    bool is_written = transport_commit(transport, &out);
    for (size_t i = 0; i < reply->piece_count; i++)
        is_written &=
            transport_write_pinned(transport, reply->pieces[i].bytes, reply->pieces[i].pin);
    ASSERT(is_written);
    note_head(stream, block_bytes);
    note_data(stream, len);
    close_ended(stream);
    return true;
}

size_t h2_reply_quickly(struct session *session, const struct http_request *request,
                        const struct quick_reply *reply) {
    struct h2_stream *stream = h2_offer_of(request)->stream;
    uint32_t len = 0;
    for (size_t i = 0; i < reply->piece_count; i++)
        len += (uint32_t)reply->pieces[i].bytes.len;
    if (is_lost(stream) || write_at_once(stream, reply, len))
        return stream->head_bytes;
    struct builder block = BUILDER_ON(h2_session_of(session)->server->block_room);
    put_quick_block(&block, stream->session, reply);
    stream->is_cut = !write_block(stream, &block);
    for (size_t i = 0; !stream->is_cut && i < reply->piece_count; i++)
        stream->is_cut = !h2_queue(stream, reply->pieces[i].bytes, reply->pieces[i].pin);
    return stream->head_bytes;
}

/* Among the most urgent, the incremental ones take turns with the oldest of the others. */
static struct h2_stream *next_to_send(const struct h2_session *h2) {
    uint32_t urgency = UINT32_MAX, oldest = UINT32_MAX;
    LIST_EACH(stream, &h2->ready, struct h2_stream, in_ready) {
        if (stream->priority.urgency < urgency) {
            urgency = stream->priority.urgency;
            oldest = UINT32_MAX;
        }
        if (stream->priority.urgency == urgency && !stream->priority.is_incremental)
            oldest = (uint32_t)min_of(oldest, stream->id);
    }
    LIST_EACH(stream, &h2->ready, struct h2_stream, in_ready)
        if (stream->priority.urgency == urgency &&
            (stream->priority.is_incremental || stream->id == oldest))
            return stream;
    return NULL;
}

static void write_data(struct h2_stream *stream, uint32_t len, uint8_t flags) {
    struct h2_session *h2 = stream->session;
    struct cursor cursor = chain_start(&stream->outgoing);
    char room[H2_HEADER_BYTES];
    struct builder header = BUILDER_ON(room);
    put_h2_header(&header, (struct h2_frame){H2_DATA, flags, stream->id, .len = len});
    bool is_written = transport_write(h2->transport, built(&header));
    for (uint32_t left = len; left > 0;) {
        struct text run = cursor_take(&cursor, left);
        is_written &= transport_send(h2->transport, run, cursor.span->pin);
        left -= (uint32_t)run.len;
    }
    h2_must(h2, is_written);
    chain_drop(h2_buffers(h2), &stream->outgoing, len);
    h2->queued_bytes -= len;
    note_data(stream, len);
}

/* False if the session should let its streams' owners run first, or has to wait. */
static bool send_frame(struct h2_stream *stream) {
    struct h2_session *h2 = stream->session;
    uint64_t window = min_of((uint64_t)stream->send_window, (uint64_t)h2->send_window);
    uint32_t len = (uint32_t)min_of(min_of(stream->outgoing.bytes, window), H2_PAYLOAD_MAX);
    bool is_all = len == stream->outgoing.bytes, is_last = is_all && !stream->is_held;
    if (!transport_can_write(h2->transport, 4, len)) {
        h2->retry_at = h2_now(h2) + BUFFER_WAIT;
        return false;
    }
    write_data(stream, len, is_last && !stream->is_cut ? H2_END_STREAM : 0);
    if (is_last) {
        (stream->is_cut ? h2_end_output : close_ended)(stream);
        return true;
    }
    list_remove(&stream->in_ready);
    h2_review(stream);
    if (!stream->wants_room || !h2_has_room(stream))
        return true;
    stream->wants_room = false;
    h2_wake_owner(stream);
    h2_wake(h2); /* after it, so that a less urgent stream does not get its turn */
    return false;
}

void h2_send_bodies(struct h2_session *h2) {
    while (h2->phase != H2_OVER && h2->send_window > 0 && !list_empty(&h2->ready)) {
        if (transport_prompt_room(h2->transport) == 0) {
            transport_await_room(h2->transport);
            return;
        }
        if (!send_frame(next_to_send(h2)))
            return;
    }
}
