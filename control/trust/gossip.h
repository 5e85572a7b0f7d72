/* Comparing revocations with other nodes, so that each ends with all that either had. They are
 * signed by the operator, so they may go in the clear and come from anyone. */
#pragma once

#include "cache/arena/arena.h"
#include "cache/arena/trust.h"
#include "cache/base/rate.h"

#define VISITS_DUE_MAX 1024

struct gossip {
    const struct arena *arena;
    const struct settings *settings;
    struct rate checks;
    uint32_t turn;
    uint32_t contact_count; /* that are still to be visited */
    struct endpoint contacts[VISITS_DUE_MAX];
    struct visit {
        bool is_running;
        struct endpoint node;
        uint32_t read;                      /* of its revocations; REVOCATIONS_MAX once all are */
        uint32_t offered;                   /* of ours */
        uint64_t has[REVOCATIONS_MAX / 64]; /* a bit for each of ours that it has */
    } visits[TRUST_TRANSFERS];
};

/* It starts zeroed. */
void gossip_init(struct gossip *gossip, const struct arena *arena, const struct settings *settings);

/* Visits those in `contacts`, and takes up the workers' inboxes. Returns whether it is busy. */
bool gossip_tick(struct gossip *gossip, tick_t now);
