/* One side of one exchange: the body that comes in, and the body that goes out. A stream has an
 * owner, a task that is woken when bytes, room or an error arrive. Thread: one worker. */
#pragma once

#include "cache/store/handle.h"

enum inflow {
    INFLOW_BYTES,
    INFLOW_WAIT,
    INFLOW_END,
    INFLOW_MALFORMED,
    INFLOW_CUT, /* the connection ended before the body did */
};

struct stream {
    const struct stream_ops *ops;
};

struct stream_ops {
    /* The bytes are valid until they are consumed, or the turn ends. */
    enum inflow (*peek)(struct stream *stream, struct text *bytes);
    void (*consume)(struct stream *stream, size_t bytes);

    /* Whether more is worth sending. If not, the owner is woken once it is. */
    bool (*has_room)(struct stream *stream);

    /* Each queues all or, if buffers have run out, nothing. Bytes with a pin are not copied. */
    bool (*send)(struct stream *stream, struct text bytes, pin_t *pin);
    bool (*send_end)(struct stream *stream);
};

static inline enum inflow stream_peek(struct stream *stream, struct text *bytes) {
    return stream->ops->peek(stream, bytes);
}

static inline void stream_consume(struct stream *stream, size_t bytes) {
    stream->ops->consume(stream, bytes);
}

static inline bool stream_has_room(struct stream *stream) {
    return stream->ops->has_room(stream);
}

static inline bool stream_send(struct stream *stream, struct text bytes, pin_t *pin) {
    return stream->ops->send(stream, bytes, pin);
}

static inline bool stream_send_end(struct stream *stream) {
    return stream->ops->send_end(stream);
}

enum pump {
    PUMP_DONE,
    PUMP_NEEDS_INPUT,
    PUMP_NEEDS_ROOM,
    PUMP_NEEDS_BUFFERS, /* nobody will say when there are some, so look again soon */
    PUMP_MALFORMED,
    PUMP_CUT,
};

/* Copies as much of a body as `to` has room for, and adds the amount to `*moved`. */
enum pump stream_pump(struct stream *from, struct stream *to, uint64_t *moved);
