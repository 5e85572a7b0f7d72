#include "dataplane/http/stream.h"

enum pump stream_pump(struct stream *from, struct stream *to, uint64_t *moved) {
    for (;;) {
        struct text bytes;
        switch (stream_peek(from, &bytes)) {
        case INFLOW_WAIT:
            return PUMP_NEEDS_INPUT;
        case INFLOW_MALFORMED:
            return PUMP_MALFORMED;
        case INFLOW_CUT:
            return PUMP_CUT;
        case INFLOW_END:
            return stream_send_end(to) ? PUMP_DONE : PUMP_NEEDS_BUFFERS;
        case INFLOW_BYTES:
            break;
        }
        if (!stream_has_room(to))
            return PUMP_NEEDS_ROOM;
        if (!stream_send(to, bytes, NULL))
            return PUMP_NEEDS_BUFFERS;
        stream_consume(from, bytes.len);
        *moved += bytes.len;
    }
}
