/* Spreading revocations: which nodes are visited and when, and what follows from a new one. The
 * overlay and multicast also pass them on, each in its own way. */
#pragma once

#include "control/trust/gossip.h"

struct control;

struct revoking {
    struct gossip gossip;
    struct state_file *file;
    uint64_t sum; /* of those that have been saved and passed on */
    bool needs_change;
    struct change *change; /* that gives them to the ways of cooperating */
    tick_t round_at, round_gap;
};

/* Before the credentials are read. The first control plane reads its file, and so blocks. */
void revoking_start(struct control *control);
void revoking_stop(struct control *control);

/* Returns whether it has more to do. */
bool revoking_tick(struct control *control, tick_t now);
