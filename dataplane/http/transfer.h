/* Heads and bodies, read from and written to a TCP connection. */
#pragma once

#include "dataplane/http/head.h"
#include "dataplane/tcp/tcp.h"

#define SMALL_HEAD_BYTES (4 * KIB)
#define LARGE_HEADS_MAX 4096

struct head_buffers {
    struct pool small, large;
};

void head_buffers_init(struct head_buffers *buffers, uint32_t connections);
void head_buffers_destroy(struct head_buffers *buffers);

/* A head that is gathered in a buffer of its own, and so outlives the packets. */
struct kept_head {
    struct head head;
    char *buffer;
    uint32_t len, capacity;
};

/* Consumes no byte beyond the head. Running out of buffers is a refusal with status 503. */
enum parse head_receive(struct kept_head *kept, struct head_buffers *buffers,
                        struct tcp_conn *conn);

/* Appends to the buffer without parsing. False if that has no room. */
bool head_append(struct kept_head *kept, struct head_buffers *buffers, struct text bytes);

static inline struct text kept_bytes(const struct kept_head *kept) {
    return (struct text){kept->buffer, kept->len};
}

/* Frees the buffer, if any, and gets ready for a new head. */
void head_reset(struct kept_head *kept, struct head_buffers *buffers, enum head_kind kind);

/* As head_receive(), but a head that has come in one piece is read where it lies, and `kept` takes
 * only one that has not. After PARSE_DONE, `*head` is valid until head_pass(). */
enum parse head_peek(struct head *head, struct kept_head *kept, struct head_buffers *buffers,
                     struct tcp_conn *conn);
void head_pass(const struct head *head, struct kept_head *kept, struct head_buffers *buffers,
               struct tcp_conn *conn);

enum inflow {
    INFLOW_BYTES,
    INFLOW_WAIT,
    INFLOW_END,
    INFLOW_MALFORMED,
    INFLOW_CUT, /* the connection ended before the body did */
};

enum inflow body_peek(struct body *body, struct tcp_conn *conn, struct text *bytes);
void body_consume(struct body *body, struct tcp_conn *conn, size_t bytes);

/* Each queues all or, if buffers have run out, nothing. Bytes with a pin are not copied. */
bool body_send(struct tcp_conn *conn, enum framing framing, struct text bytes, pin_t *pin);
bool body_send_end(struct tcp_conn *conn, enum framing framing);

enum pump {
    PUMP_DONE,
    PUMP_NEEDS_INPUT,
    PUMP_NEEDS_ROOM,
    PUMP_NEEDS_BUFFERS, /* nobody will say when there are some: look again soon */
    PUMP_MALFORMED,
    PUMP_CUT,
};

/* Copies as much of a body as `to` has room for, and adds the amount to `*moved`. */
enum pump body_pump(struct body *body, struct tcp_conn *from, struct tcp_conn *to,
                    enum framing framing, uint64_t *moved);
