/* Requests to other nodes, which a worker runs for us. */
#pragma once

#include "cache/arena/arena.h"
#include "cache/arena/transfers.h"

struct transfer_order {
    struct endpoint to;
    bool is_secure;
    tick_t patience;
    struct text target; /* empty only to open a connection */
    struct text fields; /* whole lines */
};

/* Whether we own the slot: no worker has it, or the one that had it has died. */
bool transfer_is_over(const struct arena *arena, const struct transfer_slot *slot);

/* It is over, and the request fits. It is a GET for only what the node has. */
void transfer_start(const struct arena *arena, struct transfer_slot *slot,
                    const struct transfer_order *order);

/* Does nothing to one that is over. */
void transfer_cancel(const struct arena *arena, struct transfer_slot *slot);

/* Valid until the slot is used again. */
static inline struct text transfer_body(const struct arena *arena,
                                        const struct transfer_slot *slot) {
    return (struct text){arena->transfers->bodies[slot - arena->transfers->slots], slot->received};
}
