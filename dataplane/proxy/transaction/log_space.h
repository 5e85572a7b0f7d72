/* Shares out a worker's ring of lines for the access log, when the writer has fallen behind. Lines
 * are charged only then, so a log that keeps up costs a hit nothing more. Thread: that worker. */
#pragma once

#include "cache/arena/log_ring.h"
#include "dataplane/core/fairness.h"

struct log_space {
    struct ledger *ledger;
    struct log_ring *ring;
    struct pool lines;
    struct list unwritten; /* in the ring's order */
};

void log_space_init(struct log_space *space, struct ledger *ledger, struct log_ring *ring);
void log_space_destroy(struct log_space *space);

static inline bool log_is_behind(const struct log_space *space) {
    return ring_count(&space->ring->ring) > LOG_RING_BYTES / 4;
}

/* As log_ring_write(), for a log that is behind. */
bool log_space_write(struct log_space *space, struct payer payer, struct access *access,
                     const struct text said[SAID_COUNT]);

/* Ends the charges of the lines that have been written since. Call in each turn. */
void log_space_follow(struct log_space *space);
