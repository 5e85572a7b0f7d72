/* An origin that has every path, and keeps nothing: see content.h. Thread: its stack's. */
#pragma once

#include "dataplane/http/h1/transfer.h"
#include "load/plan.h"

struct origin {
    struct tcp_service service;
    const struct plan *plan;
    struct loop *loop;
    struct head_buffers *head_buffers;
    struct pool clients;
    uint64_t requests, bytes; /* the second are of bodies */
    pin_t pattern_pin;        /* the pattern never goes, so nobody reads this */
    wall_t head_second;
    struct builder head; /* the fields that are always sent, as of that second */
    char head_room[384 + ORIGIN_FIELD_MAX];
};

void origin_init(struct origin *origin, const struct plan *plan, struct loop *loop,
                 struct head_buffers *head_buffers, uint32_t connections);
void origin_destroy(struct origin *origin);
