/* HTTP/2's frames (RFC 9113, 4 and 6), read from and written to a transport. */
#pragma once

#include "dataplane/transport/transport.h"

#define H2_PREFACE "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
#define H2_HEADER_BYTES 9
#define H2_PAYLOAD_MAX 16384 /* every peer takes so much, and we never offer more */
#define H2_WINDOW_INITIAL 65535
#define H2_NUMBER_MAX INT32_MAX /* of a stream's id, and of a window */
#define H2_TABLE_BYTES 4096

enum h2_type {
    H2_DATA,
    H2_HEADERS,
    H2_PRIORITY,
    H2_RST_STREAM,
    H2_SETTINGS,
    H2_PUSH_PROMISE,
    H2_PING,
    H2_GOAWAY,
    H2_WINDOW_UPDATE,
    H2_CONTINUATION,
    H2_PRIORITY_UPDATE = 0x10, /* RFC 9218 */
};

enum { H2_ACK = 1, H2_END_STREAM = 1, H2_END_HEADERS = 4, H2_PADDED = 8, H2_HAS_PRIORITY = 0x20 };

enum h2_setting {
    H2_HEADER_TABLE_SIZE = 1,
    H2_ENABLE_PUSH,
    H2_MAX_CONCURRENT_STREAMS,
    H2_INITIAL_WINDOW_SIZE,
    H2_MAX_FRAME_SIZE,
    H2_MAX_HEADER_LIST_SIZE,
    H2_NO_RFC7540_PRIORITIES = 9,
};

enum h2_error {
    H2_NO_ERROR,
    H2_PROTOCOL_ERROR,
    H2_INTERNAL_ERROR,
    H2_FLOW_CONTROL_ERROR,
    H2_STREAM_CLOSED = 5,
    H2_FRAME_SIZE_ERROR,
    H2_REFUSED_STREAM,
    H2_CANCEL,
    H2_COMPRESSION_ERROR,
    H2_ENHANCE_YOUR_CALM = 11,
};

struct h2_frame {
    uint8_t type, flags;
    uint32_t stream_id, len;
    struct cursor payload; /* of one that has been received; `len` is what is left of it */
};

enum h2_arrival { H2_WHOLE, H2_INCOMPLETE, H2_TOO_LONG };

/* Consume H2_HEADER_BYTES and the `len` that this gives, when done with a whole one. */
enum h2_arrival h2_peek_frame(struct transport transport, struct h2_frame *frame);

/* Each takes from the payload, which must have enough. */
uint32_t h2_take_number(struct h2_frame *frame, size_t bytes);
struct text h2_take_run(struct h2_frame *frame);
struct text h2_take_rest(struct h2_frame *frame, char room[H2_PAYLOAD_MAX]);

/* Leaves only the content of DATA or HEADERS, or says what is wrong with it. */
enum h2_error h2_unwrap(struct h2_frame *frame);

static inline void put_h2_number(struct builder *out, uint32_t number, size_t bytes) {
    uint32_t big_endian = __builtin_bswap32(number);
    put(out, text_after(BYTES_OF(&big_endian), sizeof big_endian - bytes));
}

static inline void put_h2_header(struct builder *out, struct h2_frame frame) {
    put_h2_number(out, frame.len << 8 | frame.type, 4);
    put_h2_number(out, frame.flags, 1);
    put_h2_number(out, frame.stream_id, 4);
}

static inline void put_h2_setting(struct builder *out, enum h2_setting setting, uint32_t value) {
    put_h2_number(out, setting, 2);
    put_h2_number(out, value, 4);
}

/* Each queues all or, if buffers have run out, nothing. A long block takes several frames. */
bool h2_write_frame(struct transport transport, struct h2_frame frame, struct text payload);
bool h2_write_number(struct transport transport, enum h2_type type, uint32_t stream_id,
                     uint32_t number);
bool h2_write_block(struct transport transport, uint32_t stream_id, uint8_t flags,
                    struct text block);
