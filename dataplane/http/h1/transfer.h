/* HTTP/1 heads and bodies, read from and written to a transport. */
#pragma once

#include "dataplane/http/h1/head.h"
#include "dataplane/http/head_buffer.h"
#include "dataplane/http/stream.h"
#include "dataplane/transport/transport.h"

/* A head that is gathered in a buffer of its own, and so outlives the packets. */
struct kept_head {
    struct head_buffer buffer;
    struct head head;
};

static inline void kept_head_start(struct kept_head *kept, enum head_kind kind) {
    kept->buffer = (struct head_buffer){0};
    head_start(&kept->head, kind);
}

/* Consumes no byte beyond the head. Running out of buffers is a refusal with status 503. */
enum parse head_receive(struct kept_head *kept, struct head_buffers *buffers,
                        struct transport transport);

/* Makes room in the buffer, and moves the head with it. */
bool head_reserve(struct kept_head *kept, struct head_buffers *buffers, size_t bytes);

/* Frees the buffer, if any, and gets ready for a new head. */
void head_reset(struct kept_head *kept, struct head_buffers *buffers, enum head_kind kind);

/* As head_receive(), but a head that has come in one piece is read where it lies, and `kept` takes
 * only one that has not. After PARSE_DONE, `*head` is valid until head_pass(). */
enum parse head_peek(struct head *head, struct kept_head *kept, struct head_buffers *buffers,
                     struct transport transport);
void head_pass(const struct head *head, struct kept_head *kept, struct head_buffers *buffers,
               struct transport transport);

enum inflow body_peek(struct body *body, struct transport transport, struct text *bytes);
void body_consume(struct body *body, struct transport transport, size_t bytes);

/* The two bodies of one exchange on a connection. */
struct h1_bodies {
    struct stream stream;
    struct transport transport;
    struct body incoming;
    enum framing outgoing;
    bool is_tunnel;
    bool has_sent_end; /* of a tunnel */
};

/* With no body in either direction, until the caller sets their framing. */
struct h1_bodies bodies_on(struct transport transport);

/* From here on, all bytes are passed on unread. Each direction ends by itself. */
static inline void bodies_begin_tunnel(struct h1_bodies *bodies) {
    bodies->incoming = (struct body){.framing = FRAMING_CLOSE};
    bodies->outgoing = FRAMING_CLOSE;
    bodies->is_tunnel = true;
}

/* Queues all of the pieces, or none if buffers have run out. */
bool write_pieces(struct transport transport, const struct text pieces[], size_t count);
