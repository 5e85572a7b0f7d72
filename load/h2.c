/* Callers that speak HTTP/2. `plan.streams` of them share a connection. */
#include "dataplane/http/h2/frame.h"
#include "load/generator.h"

#include <stdlib.h>

#define WINDOW (UINT32_C(1) << 30)
#define FIELDS_MAX 80

struct h2_connection {
    struct task task;
    struct generator *generator;
    struct transport transport; /* none until it is next needed */
    struct caller *callers;
    uint32_t next_id, active_count, unreturned_bytes, last_found;
    bool is_open;   /* the server's SETTINGS have come */
    bool is_ending; /* and so has its GOAWAY */
    nghttp2_hd_deflater *encoder;
    nghttp2_hd_inflater *decoder;
    /* All fields but the path. Once their encoding repeats itself, it is only copied. */
    struct head_buffer usual;
    bool is_usual_settled;
    struct head_buffer block; /* that has not ended */
    bool block_ends_stream;
};

#define CALLER_EACH(each, connection)                 \
    for (struct caller *each = (connection)->callers; \
         (each) < (connection)->callers + (connection)->generator->plan->streams; (each)++)

static bool is_waiting(const struct caller *caller) {
    return caller->state != CALLER_IDLE && caller->h2.id == 0;
}

static void end_stream(struct caller *caller) {
    caller->h2.connection->active_count -= caller->h2.id != 0;
    caller->h2.id = 0;
}

static void hang_up(struct h2_connection *connection, void (*end)(struct transport transport)) {
    struct head_buffers *buffers = &connection->generator->head_buffers;
    if (!transport_exists(connection->transport))
        return;
    end(connection->transport);
    nghttp2_hd_deflate_del(connection->encoder);
    nghttp2_hd_inflate_del(connection->decoder);
    head_buffer_clear(&connection->usual, buffers);
    head_buffer_clear(&connection->block, buffers);
    connection->transport = (struct transport){0};
    connection->is_open = connection->is_ending = connection->is_usual_settled = false;
}

static void break_off(struct h2_connection *connection, enum fault fault) {
    CALLER_EACH(caller, connection) {
        end_stream(caller);
        caller->opened = connection->is_open;
        if (caller->state != CALLER_IDLE)
            caller_fail(caller, fault);
    }
    hang_up(connection, transport_abort);
}

static void dial(struct h2_connection *connection) {
    struct generator *generator = connection->generator;
    char room[16];
    struct builder settings = BUILDER_ON(room);
    put_h2_setting(&settings, H2_ENABLE_PUSH, 0);
    put_h2_setting(&settings, H2_INITIAL_WINDOW_SIZE, WINDOW);
    struct transport transport = connection->transport =
        caller_dial(generator, &connection->task, true);
    if (!transport_exists(transport)) {
        break_off(connection, FAULT_connect);
        return;
    }
    connection->next_id = 1;
    connection->unreturned_bytes = 0;
    connection->decoder = hpack_decoder_create(&generator->hpack);
    bool has_memory =
        nghttp2_hd_deflate_new2(&connection->encoder, H2_TABLE_BYTES, &generator->hpack.calls) == 0;
    ASSERT(has_memory && connection->decoder != NULL);
    if (!transport_write(transport, TEXT(H2_PREFACE)) ||
        !h2_write_frame(transport, (struct h2_frame){.type = H2_SETTINGS}, built(&settings)) ||
        !h2_write_number(transport, H2_WINDOW_UPDATE, 0, WINDOW))
        break_off(connection, FAULT_connect);
}

static nghttp2_nv field_of(struct text name, struct text value) {
    return (nghttp2_nv){(uint8_t *)name.data, (uint8_t *)value.data, name.len, value.len, 0};
}

static void encode(struct h2_connection *connection, struct builder *out, const nghttp2_nv fields[],
                   size_t count) {
    ssize_t len = nghttp2_hd_deflate_hd(connection->encoder, (uint8_t *)out->data + out->len,
                                        out->capacity - out->len, fields, count);
    out->len += len > 0 ? (size_t)len : 0;
    out->overflowed |= len < 0;
}

static void put_usual_fields(struct h2_connection *connection, struct builder *out) {
    struct head_buffers *buffers = &connection->generator->head_buffers;
    struct text lines = connection->generator->plan->h2_fields;
    nghttp2_nv fields[FIELDS_MAX];
    size_t count = 0, start = out->len;
    if (likely(connection->is_usual_settled)) {
        put(out, head_buffer_text(&connection->usual));
        return;
    }
    while (lines.len > 0 && count < FIELDS_MAX) {
        struct text value = text_cut(&lines, '\n'), name = text_cut(&value, ' ');
        fields[count++] = field_of(name, value);
    }
    encode(connection, out, fields, count);
    struct text encoded = text_after(built(out), start);
    connection->is_usual_settled =
        connection->usual.len > 0 && text_equal(encoded, head_buffer_text(&connection->usual));
    connection->usual.len = 0;
    head_buffer_append(&connection->usual, buffers, encoded);
}

static void put_listed_range(struct h2_connection *connection, struct builder *out,
                             struct range range) {
    char room[64];
    struct builder value = BUILDER_ON(room);
    put_format(&value, "bytes=%lu-%lu", range.start, range.end - 1);
    nghttp2_nv field = field_of(TEXT("range"), built(&value));
    field.flags = NGHTTP2_NV_FLAG_NO_INDEX; /* or the usual fields would move in the table */
    encode(connection, out, &field, 1);
}

/* libnghttp2 never adds a path to its table, so the usual fields' encoding stays true. */
static void send_request(struct caller *caller) {
    struct h2_connection *connection = caller->h2.connection;
    char room[TARGET_MAX + 32];
    struct builder path = BUILDER_ON(room), block = BUILDER_ON(caller->generator->request_room);
    caller_put_path(&path, caller);
    encode(connection, &block, (nghttp2_nv[]){field_of(TEXT(":path"), built(&path))}, 1);
    put_usual_fields(connection, &block);
    if (caller->options != &caller->generator->plan->usual && caller->options->range.end != 0)
        put_listed_range(connection, &block, caller->options->range);
    caller->opened = true;
    caller->h2.id = connection->next_id;
    connection->next_id += 2;
    connection->active_count++;
    connection->is_ending = connection->next_id > H2_NUMBER_MAX || caller->options->is_last;
    if (block.overflowed ||
        !h2_write_block(connection->transport, caller->h2.id, H2_END_STREAM, built(&block)))
        break_off(connection, FAULT_cut);
}

static void proceed(struct caller *caller) {
    struct h2_connection *connection = caller->h2.connection;
    caller->opened = connection->is_open;
    if (unlikely(!transport_exists(connection->transport)))
        dial(connection);
    else if (unlikely(connection->is_ending))
        task_wake(&caller->generator->stack.loop, &connection->task);
    else if (connection->is_open)
        (caller->state == CALLER_OPENING ? caller_note_open : send_request)(caller);
}

static void proceed_with_waiting(struct h2_connection *connection) {
    CALLER_EACH(caller, connection)
    if (is_waiting(caller))
        proceed(caller);
}

static void abandon(struct caller *caller) {
    struct h2_connection *connection = caller->h2.connection;
    if (caller->h2.id != 0)
        h2_write_number(connection->transport, H2_RST_STREAM, caller->h2.id, H2_CANCEL);
    else if (!connection->is_open)
        hang_up(connection, transport_abort);
    end_stream(caller);
}

/* NULL if it has been given up. Responses mostly come in the order of their requests. */
static struct caller *caller_with(struct h2_connection *connection, uint32_t id) {
    uint32_t count = (uint32_t)connection->generator->plan->streams, at = connection->last_found;
    for (uint32_t i = 0; i < count && id != 0; i++, at = at + 1 == count ? 0 : at + 1)
        if (connection->callers[at].h2.id == id)
            return &connection->callers[connection->last_found = at];
    return NULL;
}

static void finish(struct caller *caller) {
    uint64_t stated = caller->h2.stated_length;
    end_stream(caller);
    caller_finish(caller, stated == NO_STATED_LENGTH || stated == caller->sample.length
                              ? NO_FAULT
                              : FAULT_malformed);
}

/* Each handler is false if the server has broken the protocol. */
static bool take_block(struct h2_connection *connection, uint32_t id, struct text block,
                       bool ends_stream) {
    struct hpack_reader reader = {connection->decoder, block, .has_failed = false};
    struct caller *caller = caller_with(connection, id);
    uint64_t status = 0, length = NO_STATED_LENGTH;
    const struct plan *plan = connection->generator->plan;
    bool has_expected_field = plan->expected_name.len == 0;
    while (hpack_next(&reader)) {
        has_expected_field = has_expected_field || plan_expects(plan, reader.name, reader.value);
        if (text_equal(reader.name, TEXT(":status")))
            text_to_number(reader.value, &status);
        else if (text_equal(reader.name, TEXT("content-length")))
            text_to_number(reader.value, &length);
    }
    if (reader.has_failed || caller == NULL)
        return !reader.has_failed;
    if (caller->state == CALLER_AWAITING_HEAD && status >= 200) {
        caller->h2.stated_length = plan_is_bodiless(plan) ? 0 : length;
        caller_begin_body(caller, (uint16_t)min_of(status, 999), has_expected_field,
                          H2_HEADER_BYTES + block.len);
    }
    if (caller->state != CALLER_IN_BODY)
        return status >= 100 && !ends_stream;
    if (ends_stream)
        finish(caller);
    return true;
}

static bool take_fragment(struct h2_connection *connection, struct h2_frame *frame) {
    struct generator *generator = connection->generator;
    if (frame->type == H2_HEADERS) {
        connection->block_ends_stream = frame->flags & H2_END_STREAM;
        if (h2_unwrap(frame) != H2_NO_ERROR)
            return false;
    }
    struct text block = h2_take_rest(frame, generator->request_room);
    if (unlikely(frame->type != H2_HEADERS || !(frame->flags & H2_END_HEADERS))) {
        if (!head_buffer_append(&connection->block, &generator->head_buffers, block))
            return false;
        block = head_buffer_text(&connection->block);
    }
    if (!(frame->flags & H2_END_HEADERS))
        return true;
    connection->block.len = 0;
    return take_block(connection, frame->stream_id, block, connection->block_ends_stream);
}

static bool take_data(struct h2_connection *connection, struct h2_frame *frame) {
    struct caller *caller = caller_with(connection, frame->stream_id);
    if (unlikely((connection->unreturned_bytes += frame->len) >= WINDOW / 2)) {
        h2_write_number(connection->transport, H2_WINDOW_UPDATE, 0, connection->unreturned_bytes);
        connection->unreturned_bytes = 0;
    }
    if (caller == NULL)
        return true;
    if (caller->state != CALLER_IN_BODY || h2_unwrap(frame) != H2_NO_ERROR)
        return false;
    if (unlikely(caller->sample.length % (WINDOW / 2) + frame->len >= WINDOW / 2))
        h2_write_number(connection->transport, H2_WINDOW_UPDATE, frame->stream_id, WINDOW / 2);
    while (frame->len > 0)
        caller_take_body(caller, h2_take_run(frame));
    if (frame->flags & H2_END_STREAM)
        finish(caller);
    return true;
}

static bool take_settings(struct h2_connection *connection, struct h2_frame *frame) {
    if (frame->flags & H2_ACK)
        return true;
    while (frame->len >= 6) {
        uint32_t setting = h2_take_number(frame, 2), value = h2_take_number(frame, 4);
        if (setting != H2_HEADER_TABLE_SIZE || value >= H2_TABLE_BYTES)
            continue;
        nghttp2_hd_deflate_change_table_size(connection->encoder, value);
        connection->is_usual_settled = false;
    }
    connection->generator->tally.connections += !connection->is_open;
    connection->is_open = true;
    return h2_write_frame(connection->transport, (struct h2_frame){H2_SETTINGS, .flags = H2_ACK},
                          TEXT(""));
}

/* What the server has not begun is asked for again, on the next connection. */
static bool take_goaway(struct h2_connection *connection, struct h2_frame *frame) {
    if (frame->len < 8)
        return false;
    uint32_t last_id = h2_take_number(frame, 4) & H2_NUMBER_MAX;
    connection->is_ending = true;
    CALLER_EACH(caller, connection)
    if (caller->h2.id > last_id && caller->state == CALLER_AWAITING_HEAD)
        end_stream(caller);
    return h2_take_number(frame, 4) == H2_NO_ERROR;
}

static bool take_frame(struct h2_connection *connection, struct h2_frame *frame) {
    struct caller *caller;
    switch (frame->type) {
    case H2_DATA:
        return take_data(connection, frame);
    case H2_HEADERS:
    case H2_CONTINUATION:
        return take_fragment(connection, frame);
    case H2_SETTINGS:
        return take_settings(connection, frame);
    case H2_GOAWAY:
        return take_goaway(connection, frame);
    case H2_PING:
        return frame->flags & H2_ACK ||
               h2_write_frame(connection->transport, (struct h2_frame){H2_PING, .flags = H2_ACK},
                              h2_take_rest(frame, connection->generator->request_room));
    case H2_RST_STREAM:
        if ((caller = caller_with(connection, frame->stream_id)) != NULL) {
            end_stream(caller);
            caller_fail(caller, FAULT_cut);
        }
        return true;
    default:
        return frame->type != H2_PUSH_PROMISE;
    }
}

static bool read_frames(struct h2_connection *connection) {
    struct h2_frame frame;
    enum h2_arrival arrival;
    while ((arrival = h2_peek_frame(connection->transport, &frame)) == H2_WHOLE) {
        size_t whole = H2_HEADER_BYTES + frame.len;
        if ((!connection->is_open && frame.type != H2_SETTINGS) || !take_frame(connection, &frame))
            return false;
        transport_consume(connection->transport, whole);
    }
    return arrival == H2_INCOMPLETE;
}

static void run(struct task *task) {
    struct h2_connection *connection = CONTAINER_OF(task, struct h2_connection, task);
    struct transport transport = connection->transport;
    bool was_open = connection->is_open;
    if (!transport_exists(transport))
        return;
    bool is_sound = read_frames(connection), has_ended = transport_input_ended(transport);
    if (!connection->is_open && (!is_sound || has_ended)) {
        connection->generator->connect_error = transport_error(transport);
        break_off(connection, FAULT_connect);
    } else if (!is_sound || (has_ended && connection->active_count > 0)) {
        break_off(connection, is_sound ? FAULT_cut : FAULT_malformed);
    } else if (has_ended || (connection->is_ending && connection->active_count == 0)) {
        hang_up(connection, transport_close);
        proceed_with_waiting(connection);
    } else if (connection->is_open && !was_open && !connection->is_ending) {
        proceed_with_waiting(connection);
    }
}

void h2_callers_init(struct generator *generator, struct caller callers[], uint32_t caller_count) {
    size_t streams = generator->plan->streams, count = caller_count / streams;
    hpack_memory_init(&generator->hpack, 4 * (uint32_t)count);
    generator->connections = memory_zeroed(count + 1, sizeof *generator->connections);
    for (size_t i = 0; i < count; i++) {
        struct h2_connection *connection = &generator->connections[i];
        *connection = (struct h2_connection){
            .task.run = run, .generator = generator, .callers = &callers[i * streams]};
        CALLER_EACH(caller, connection) {
            caller->speaks_h2 = true;
            caller->h2.connection = connection;
        }
    }
}

void h2_callers_destroy(struct generator *generator) {
    hpack_memory_destroy(&generator->hpack);
    free(generator->connections);
}

const struct protocol h2_protocol = {proceed, proceed, abandon};
