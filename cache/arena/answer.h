/* The control plane's answers to what a worker has asked for through a ring. */
#pragma once

#include "cache/base/ring.h"

struct ticket_answer {
    uint32_t ticket; /* the question's place in its ring */
    bool found;
    bool must_check; /* the overlay wants the origin asked all the same */
};

struct ticket_answers {
    struct ring ring;
    struct ticket_answer each[16384];
};

/* Control plane only. If the worker has let the ring fill, its request times out. */
static inline void answer_ticket(struct ticket_answers *answers, struct ticket_answer answer) {
    struct ticket_answer *slot = RING_VACANT(&answers->ring, answers->each);
    if (slot == NULL)
        return;
    *slot = answer;
    ring_produce(&answers->ring);
}
