#include "dataplane/http/h2/frame.h"

uint32_t h2_take_number(struct h2_frame *frame, size_t bytes) {
    uint32_t big_endian = 0;
    cursor_copy(&frame->payload, (char *)&big_endian + sizeof big_endian - bytes, bytes);
    frame->len -= (uint32_t)bytes;
    return __builtin_bswap32(big_endian);
}

enum h2_arrival h2_peek_frame(struct transport transport, struct h2_frame *frame) {
    const struct chain *input = transport_input(transport);
    struct {
        uint32_t len_and_type;
        uint8_t flags;
        uint32_t stream_id;
    } PACKED header;
    if (input->bytes < sizeof header)
        return H2_INCOMPLETE;
    frame->payload = chain_start(input);
    cursor_copy(&frame->payload, &header, sizeof header);
    frame->len = __builtin_bswap32(header.len_and_type) >> 8;
    frame->type = (uint8_t)__builtin_bswap32(header.len_and_type);
    frame->flags = header.flags;
    frame->stream_id = __builtin_bswap32(header.stream_id) & H2_NUMBER_MAX;
    if (frame->len > H2_PAYLOAD_MAX)
        return H2_TOO_LONG;
    return input->bytes - sizeof header >= frame->len ? H2_WHOLE : H2_INCOMPLETE;
}

struct text h2_take_run(struct h2_frame *frame) {
    struct text run = frame->len > 0 ? cursor_take(&frame->payload, frame->len) : TEXT("");
    frame->len -= (uint32_t)run.len;
    return run;
}

struct text h2_take_rest(struct h2_frame *frame, char room[H2_PAYLOAD_MAX]) {
    struct text first = h2_take_run(frame);
    if (likely(frame->len == 0))
        return first;
    struct text whole = {memcpy(room, first.data, first.len), first.len + frame->len};
    cursor_copy(&frame->payload, room + first.len, frame->len);
    frame->len = 0;
    return whole;
}

/* RFC 7540's priorities are passed over. */
enum h2_error h2_unwrap(struct h2_frame *frame) {
    bool is_padded = frame->flags & H2_PADDED;
    uint32_t priority = frame->type == H2_HEADERS && frame->flags & H2_HAS_PRIORITY ? 5 : 0;
    if (frame->len < is_padded + priority)
        return H2_FRAME_SIZE_ERROR;
    uint32_t padding = is_padded ? h2_take_number(frame, 1) : 0;
    if (padding > frame->len - priority)
        return H2_PROTOCOL_ERROR;
    cursor_copy(&frame->payload, NULL, priority);
    frame->len -= priority + padding;
    return H2_NO_ERROR;
}

bool h2_write_frame(struct transport transport, struct h2_frame frame, struct text payload) {
    char room[H2_HEADER_BYTES];
    struct builder header = BUILDER_ON(room);
    frame.len = (uint32_t)payload.len;
    put_h2_header(&header, frame);
    return transport_can_write(transport, 1, payload.len) &&
           transport_write(transport, built(&header)) && transport_write(transport, payload);
}

bool h2_write_number(struct transport transport, enum h2_type type, uint32_t stream_id,
                     uint32_t number) {
    uint32_t big_endian = __builtin_bswap32(number);
    return h2_write_frame(transport, (struct h2_frame){type, .stream_id = stream_id},
                          BYTES_OF(&big_endian));
}

bool h2_write_block(struct transport transport, uint32_t stream_id, uint8_t flags,
                    struct text block) {
    struct h2_frame frame = {H2_HEADERS, flags, .stream_id = stream_id};
    if (!transport_can_write(transport, 3, block.len))
        return false;
    do {
        struct text fragment = take_text(&block, H2_PAYLOAD_MAX);
        frame.flags |= block.len == 0 ? H2_END_HEADERS : 0;
        bool is_written = h2_write_frame(transport, frame, fragment);
        ASSERT(is_written);
        frame = (struct h2_frame){H2_CONTINUATION, .stream_id = stream_id};
    } while (block.len > 0);
    return true;
}
