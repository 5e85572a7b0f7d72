/* Running the control plane's requests to other nodes. Thread: one worker. */
#pragma once

#include "cache/arena/transfers.h"
#include "dataplane/proxy/backend/upstream.h"

struct running_transfer {
    struct timed_task timed;
    struct transfers *all;
    struct transfer_slot *slot; /* NULL while it has none */
    tick_t progress_at;
    bool is_sent;
    struct upstream upstream;
};

/* Zeroed to begin with, but for `backends`. */
struct transfers {
    struct backends *backends;
    uint32_t changes_seen;
    struct running_transfer each[TRANSFER_SLOTS];
};

/* Starts those that have been ordered, and stops those that have been cancelled. */
void transfers_follow(struct transfers *transfers);
