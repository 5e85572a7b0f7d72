/* The client's frames (RFC 9113, 6). Each handler returns an error of the whole connection. */
#include "dataplane/http/h2/session.h"

/* Only heads and control frames can queue so much, and then the client is not reading them. */
#define UNSENT_MAX (256 * KIB)

static bool is_idle(const struct h2_session *h2, uint32_t id) {
    return id > h2->last_id || id % 2 == 0;
}

static void note_small_frame(struct h2_session *h2, enum nuisance unless_earned) {
    if (h2->nuisances.small_frames_earned > 0)
        h2->nuisances.small_frames_earned--;
    else
        h2_allows(h2, unless_earned);
}

static void return_window(struct h2_session *h2, uint32_t id, uint32_t *window,
                          uint32_t *unreturned, uint32_t whole) {
    if (*unreturned < whole / 4 || h2->phase == H2_OVER)
        return;
    h2_must(h2, h2_write_number(h2->transport, H2_WINDOW_UPDATE, id, *unreturned));
    *window += *unreturned;
    *unreturned = 0;
}

/* `stream` may be NULL. */
void h2_return_window(struct h2_session *h2, struct h2_stream *stream, uint32_t bytes) {
    h2->unreturned_bytes += bytes;
    return_window(h2, 0, &h2->receive_window, &h2->unreturned_bytes, H2_STREAM_WINDOW);
    if (stream == NULL || stream->has_received_end)
        return;
    stream->unreturned_bytes += bytes;
    return_window(h2, stream->id, &stream->receive_window, &stream->unreturned_bytes,
                  H2_STREAM_WINDOW);
}

void h2_end_input(struct h2_stream *stream) {
    stream->has_received_end = stream->owed_bytes == NO_STATED_LENGTH || stream->owed_bytes == 0;
    h2_wake_owner(stream);
    if (!stream->has_received_end)
        h2_refuse(stream->session, stream->id, H2_PROTOCOL_ERROR);
    else if (stream->has_sent_end)
        h2_stream_close(stream);
}

/* Returns an error of the stream. `whole` is with the padding. */
static enum h2_error keep_data(struct h2_stream *stream, struct h2_frame *frame, uint32_t whole) {
    struct h2_session *h2 = stream->session;
    if (stream->has_received_end)
        return H2_STREAM_CLOSED;
    if (whole > stream->receive_window)
        return H2_FLOW_CONTROL_ERROR;
    if (frame->len > stream->owed_bytes)
        return H2_PROTOCOL_ERROR;
    if (!transport_can_write(h2->transport, 0, frame->len))
        return H2_INTERNAL_ERROR;
    stream->receive_window -= whole;
    stream->owed_bytes -= stream->owed_bytes != NO_STATED_LENGTH ? frame->len : 0;
    uint32_t padding = whole - frame->len;
    while (frame->len > 0)
        chain_copy(h2_buffers(h2), &stream->incoming, h2_take_run(frame));
    h2_return_window(h2, stream, padding);
    h2_wake_owner(stream);
    if (frame->flags & H2_END_STREAM)
        h2_end_input(stream);
    return H2_NO_ERROR;
}

static enum h2_error take_data(struct h2_session *h2, struct h2_frame *frame) {
    uint32_t id = frame->stream_id, whole = frame->len;
    enum h2_error error = is_idle(h2, id) ? H2_PROTOCOL_ERROR : h2_unwrap(frame);
    if (error != H2_NO_ERROR || whole > h2->receive_window)
        return error != H2_NO_ERROR ? error : H2_FLOW_CONTROL_ERROR;
    h2->receive_window -= whole;
    struct h2_stream *stream = h2_stream_find(h2, id);
    if (stream != NULL ? frame->len == 0 && !(frame->flags & H2_END_STREAM) : whole < H2_TINY_DATA)
        note_small_frame(h2, NUISANCE_empty_frames);
    error = stream != NULL ? keep_data(stream, frame, whole) : H2_STREAM_CLOSED;
    if (error == H2_NO_ERROR)
        return H2_NO_ERROR;
    h2_return_window(h2, NULL, whole);
    if (stream != NULL || id > h2->last_reset_id)
        h2_refuse(h2, id, error);
    return H2_NO_ERROR;
}

/* RST_STREAM may not name an idle stream, so there a stream's error is the connection's. */
static enum h2_error take_priority(struct h2_session *h2, struct h2_frame *frame) {
    if (frame->stream_id == 0)
        return H2_PROTOCOL_ERROR;
    if (frame->len != 5 && is_idle(h2, frame->stream_id))
        return H2_FRAME_SIZE_ERROR;
    if (frame->len != 5)
        h2_refuse(h2, frame->stream_id, H2_FRAME_SIZE_ERROR);
    note_small_frame(h2, NUISANCE_empty_frames);
    return H2_NO_ERROR;
}

static enum h2_error take_priority_update(struct h2_session *h2, struct h2_frame *frame) {
    struct priority priority = PRIORITY_DEFAULTS;
    if (frame->stream_id != 0 || frame->len < 4)
        return frame->stream_id != 0 ? H2_PROTOCOL_ERROR : H2_FRAME_SIZE_ERROR;
    uint32_t id = h2_take_number(frame, 4) & H2_NUMBER_MAX;
    if (id % 2 == 0)
        return H2_PROTOCOL_ERROR;
    priority_read(&priority, h2_take_rest(frame, h2->server->payload_room));
    note_small_frame(h2, NUISANCE_empty_frames);
    struct h2_stream *stream = h2_stream_find(h2, id);
    if (stream != NULL)
        stream->priority = priority;
    if (id <= h2->last_id || id < h2->early.id)
        return H2_NO_ERROR;
    h2->early.count = (h2->early.id > h2->last_id ? h2->early.count : 0) + (id > h2->early.id);
    h2->early.id = id;
    h2->early.priority = priority;
    return h2->early.count + h2->stream_count > H2_STREAMS_MAX ? H2_PROTOCOL_ERROR : H2_NO_ERROR;
}

static enum h2_error take_reset(struct h2_session *h2, struct h2_frame *frame) {
    if (is_idle(h2, frame->stream_id) || frame->len != 4)
        return is_idle(h2, frame->stream_id) ? H2_PROTOCOL_ERROR : H2_FRAME_SIZE_ERROR;
    struct h2_stream *stream = h2_stream_find(h2, frame->stream_id);
    if (stream == NULL) {
        note_small_frame(h2, NUISANCE_resets);
        return H2_NO_ERROR;
    }
    h2_stream_close(stream);
    h2_allows(h2, NUISANCE_resets);
    return H2_NO_ERROR;
}

static enum h2_error apply_setting(struct h2_session *h2, uint32_t setting, uint32_t value) {
    switch (setting) {
    case H2_HEADER_TABLE_SIZE:
        h2->shrinks_table |= value < H2_TABLE_BYTES;
        return H2_NO_ERROR;
    case H2_ENABLE_PUSH:
    case H2_NO_RFC7540_PRIORITIES:
        return value > 1 ? H2_PROTOCOL_ERROR : H2_NO_ERROR;
    case H2_MAX_FRAME_SIZE:
        return value < H2_PAYLOAD_MAX || value >= 1 << 24 ? H2_PROTOCOL_ERROR : H2_NO_ERROR;
    case H2_INITIAL_WINDOW_SIZE:
        h2->initial_window = value;
        return value > H2_NUMBER_MAX ? H2_FLOW_CONTROL_ERROR : H2_NO_ERROR;
    default:
        return H2_NO_ERROR;
    }
}

/* The streams are visited once, however often the frame changes their window. */
static enum h2_error take_settings(struct h2_session *h2, struct h2_frame *frame) {
    int64_t before = h2->initial_window, highest = before;
    if (frame->stream_id != 0)
        return H2_PROTOCOL_ERROR;
    if (frame->len % 6 != 0 || (frame->flags & H2_ACK && frame->len > 0))
        return H2_FRAME_SIZE_ERROR;
    if (!h2_allows(h2, NUISANCE_settings) || frame->flags & H2_ACK)
        return H2_NO_ERROR;
    while (frame->len > 0) {
        uint32_t setting = h2_take_number(frame, 2);
        enum h2_error error = apply_setting(h2, setting, h2_take_number(frame, 4));
        if (error != H2_NO_ERROR)
            return error;
        highest = (int64_t)max_of((uint64_t)highest, h2->initial_window);
    }
    LIST_EACH(stream, &h2->streams, struct h2_stream, link) {
        if (stream->send_window + highest - before > H2_NUMBER_MAX)
            return H2_FLOW_CONTROL_ERROR;
        stream->send_window += h2->initial_window - before;
        h2_review(stream);
    }
    h2_must(h2, h2_write_frame(h2->transport, (struct h2_frame){H2_SETTINGS, .flags = H2_ACK},
                               TEXT("")));
    return H2_NO_ERROR;
}

static enum h2_error take_ping(struct h2_session *h2, struct h2_frame *frame) {
    if (frame->stream_id != 0 || frame->len != 8)
        return frame->stream_id != 0 ? H2_PROTOCOL_ERROR : H2_FRAME_SIZE_ERROR;
    struct text payload = h2_take_rest(frame, h2->server->payload_room);
    if (!h2_allows(h2, NUISANCE_pings))
        return H2_NO_ERROR;
    if (frame->flags & H2_ACK)
        h2_note_ping_answer(h2, payload);
    else
        h2_must(h2, h2_write_frame(h2->transport, (struct h2_frame){H2_PING, .flags = H2_ACK},
                                   payload));
    return H2_NO_ERROR;
}

/* It concerns only streams that we would begin. */
static enum h2_error take_goaway(struct h2_session *h2, struct h2_frame *frame) {
    if (frame->stream_id != 0 || frame->len < 8)
        return frame->stream_id != 0 ? H2_PROTOCOL_ERROR : H2_FRAME_SIZE_ERROR;
    h2_allows(h2, NUISANCE_empty_frames);
    return H2_NO_ERROR;
}

static enum h2_error widen(int64_t *window, uint32_t increment) {
    *window += increment;
    return increment == 0            ? H2_PROTOCOL_ERROR
           : *window > H2_NUMBER_MAX ? H2_FLOW_CONTROL_ERROR
                                     : H2_NO_ERROR;
}

static enum h2_error take_window_update(struct h2_session *h2, struct h2_frame *frame) {
    if (frame->len != 4)
        return H2_FRAME_SIZE_ERROR;
    uint32_t increment = h2_take_number(frame, 4) & H2_NUMBER_MAX;
    note_small_frame(h2, NUISANCE_window_updates);
    if (frame->stream_id == 0)
        return widen(&h2->send_window, increment);
    if (is_idle(h2, frame->stream_id))
        return H2_PROTOCOL_ERROR;
    struct h2_stream *stream = h2_stream_find(h2, frame->stream_id);
    enum h2_error error = stream != NULL ? widen(&stream->send_window, increment) : H2_NO_ERROR;
    if (error != H2_NO_ERROR)
        h2_refuse(h2, stream->id, error);
    else if (stream != NULL)
        h2_review(stream);
    return H2_NO_ERROR;
}

static enum h2_error take_frame(struct h2_session *h2, struct h2_frame *frame) {
    static enum h2_error (*const handlers[])(struct h2_session * h2, struct h2_frame * frame) = {
        [H2_DATA] = take_data,
        [H2_HEADERS] = h2_take_headers,
        [H2_PRIORITY] = take_priority,
        [H2_RST_STREAM] = take_reset,
        [H2_SETTINGS] = take_settings,
        [H2_PING] = take_ping,
        [H2_GOAWAY] = take_goaway,
        [H2_WINDOW_UPDATE] = take_window_update,
        [H2_CONTINUATION] = h2_take_continuation,
        [H2_PRIORITY_UPDATE] = take_priority_update,
    };
    if (unlikely(h2->phase == H2_AWAITING_SETTINGS)) {
        if (frame->type != H2_SETTINGS || frame->flags & H2_ACK)
            return H2_PROTOCOL_ERROR;
        h2->phase = H2_SERVING;
    }
    if ((h2->block.id != 0) != (frame->type == H2_CONTINUATION) || frame->type == H2_PUSH_PROMISE)
        return H2_PROTOCOL_ERROR;
    if (frame->type < COUNT_OF(handlers) && handlers[frame->type] != NULL)
        return handlers[frame->type](h2, frame);
    note_small_frame(h2, NUISANCE_empty_frames);
    return H2_NO_ERROR;
}

static bool may_read_head(struct h2_session *h2) {
    struct h2_server *server = h2->server;
    if (likely(server->heads_left > 0)) {
        server->heads_left--;
        return true;
    }
    if (!is_linked(&h2->in_deferred))
        list_append(&server->deferred, &h2->in_deferred);
    return false;
}

void h2_read_frames(struct h2_session *h2) {
    struct transport transport = h2->transport;
    struct h2_frame frame;
    enum h2_arrival arrival;
    while (h2->phase != H2_OVER && (arrival = h2_peek_frame(transport, &frame)) != H2_INCOMPLETE) {
        h2->heard_at = h2_now(h2);
        if (h2->block.id == 0)
            h2->partial_since = 0;
        if (unlikely(transport_unsent(transport) > UNSENT_MAX)) {
            transport_await_room(transport);
            return;
        }
        if (frame.type == H2_HEADERS && !may_read_head(h2))
            return;
        size_t whole = H2_HEADER_BYTES + frame.len;
        enum h2_error error = arrival == H2_WHOLE ? take_frame(h2, &frame) : H2_FRAME_SIZE_ERROR;
        if (unlikely(error != H2_NO_ERROR))
            h2_fail(h2, error);
        else
            transport_consume(transport, whole);
    }
    if (likely(transport_unread(transport) == 0 && h2->block.id == 0)) {
        h2->partial_since = 0;
        return;
    }
    h2->partial_since = sooner(h2->partial_since, h2_now(h2));
    transport_expect_more(transport);
}
