/* One client of a generator: a connection, and at most one request on it. */
#pragma once

#include "dataplane/http/h1/transfer.h"
#include "load/content.h"

struct generator;

enum caller_state { CALLER_IDLE, CALLER_OPENING, CALLER_AWAITING_HEAD, CALLER_IN_BODY };

struct caller {
    struct task task;
    struct link link; /* among the generator's idle or busy */
    struct generator *generator;
    struct transport transport; /* none until it is next needed */
    tick_t due_at;              /* which latency counts from */
    tick_t busy_since;
    uint8_t state;
    bool opened, succeeded, reusable;
    uint16_t head_len;
    uint64_t object, pattern_start;
    struct body body;
    struct sample sample;
    struct kept_head split;
};

void caller_init(struct caller *caller, struct generator *generator);

/* Each takes an idle caller, which is idle again once it has succeeded or counted a fault. */
void caller_open(struct caller *caller);
void caller_ask(struct caller *caller, uint64_t object, tick_t due_at);

/* For one that has been busy for too long. */
void caller_give_up(struct caller *caller);
