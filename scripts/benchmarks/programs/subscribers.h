/* Modelled clients, each of which asks for one stored object after another, on a line of its own
 * that loses nothing. They acknowledge every second segment, and read only a response's head. */
#pragma once

#include "scripts/benchmarks/programs/lone_worker.h"

struct subscribers_plan {
    uint64_t count, objects, object_bytes;
    uint64_t line_rate; /* bytes a second */
    tick_t round_trip;
    tick_t ramp; /* in which they all connect */
    tick_t step; /* of the clock */
};

struct subscribers {
    struct subscribers_plan plan;
    struct lone_worker *lone;
    struct subscriber *each;
    struct list *wheel; /* of what they have yet to send, with a slot for each step */
    struct pool planned;
    uint64_t next_step, draws;
    uint64_t bytes, segments, responses; /* that have reached their lines */
};

void subscribers_init(struct subscribers *all, struct lone_worker *lone,
                      const struct subscribers_plan *plan);

/* A frame from the cache, which the port would have cut into segments. `start` must hold its
 * headers, and as much of its payload as a response's head takes. */
void subscribers_hear(struct subscribers *all, struct text start, uint32_t len);

/* Sends at most so many of the frames that are due. Returns false once none is left. */
bool subscribers_speak(struct subscribers *all, unsigned most);
