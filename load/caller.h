/* One client of a generator, with at most one request at a time. In HTTP/1.1 it has a connection of
 * its own, and in HTTP/2 several share one. */
#pragma once

#include "dataplane/http/h1/transfer.h"
#include "load/content.h"
#include "load/tally.h"
#include "load/trace.h"

struct generator;

enum caller_state { CALLER_IDLE, CALLER_OPENING, CALLER_AWAITING_HEAD, CALLER_IN_BODY };

struct caller {
    struct link link; /* among the generator's idle or busy */
    struct generator *generator;
    tick_t due_at; /* which latency counts from */
    tick_t busy_since;
    uint8_t state;
    bool opened; /* its connection has */
    bool speaks_h2;
    uint8_t head_fault; /* an enum fault */
    uint32_t head_len;
    uint64_t object, pattern_start;
    const struct request_options *options;
    struct sample sample;
    union {
        struct {
            struct task task;
            struct transport transport; /* none until it is next needed */
            bool reusable;
            struct body body;
            struct kept_head split;
        } h1;
        struct {
            struct h2_connection *connection;
            uint32_t id; /* of its stream; 0 while its request waits for a connection */
            uint64_t stated_length;
        } h2;
    };
};

/* What a version of HTTP does for a caller. */
struct protocol {
    void (*open)(struct caller *caller);
    void (*ask)(struct caller *caller);
    void (*abandon)(struct caller *caller);
};

extern const struct protocol h1_protocol, h2_protocol;

void h1_callers_init(struct caller callers[], uint32_t count);
void h2_callers_init(struct generator *generator, struct caller callers[], uint32_t caller_count);
void h2_callers_destroy(struct generator *generator);

/* Each takes an idle caller, which is idle again once it has succeeded or counted a fault. */
void caller_open(struct caller *caller);
void caller_ask(struct caller *caller, uint64_t object, const struct request_options *options,
                tick_t due_at);

/* For one that has been busy for too long. */
void caller_give_up(struct caller *caller);

/* The rest is for the protocols. */

/* There is none if it cannot start. */
struct transport caller_dial(struct generator *generator, struct task *owner, bool speaks_h2);
void caller_note_open(struct caller *caller);
void caller_put_path(struct builder *out, struct caller *caller);
void caller_begin_body(struct caller *caller, uint16_t status, bool has_expected_field,
                       size_t head_len);
void caller_take_body(struct caller *caller, struct text bytes);

/* The response has ended. Unless it has a fault already, it is judged. */
void caller_finish(struct caller *caller, enum fault fault);

/* It has not ended, and never will. */
void caller_fail(struct caller *caller, enum fault fault);
