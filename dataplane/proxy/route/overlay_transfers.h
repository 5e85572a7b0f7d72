/* Running the control plane's requests to the overlay's holders. Each is in a slot of shared
 * memory, into which its response is copied. Thread: one worker. */
#pragma once

#include "cache/overlay/shared.h"
#include "dataplane/proxy/backend/upstream.h"

struct overlay_transfer {
    struct timed_task timed;
    struct overlay_transfers *all;
    struct transfer_slot *slot; /* NULL while it has none */
    tick_t progress_at;
    bool is_sent;
    struct upstream upstream;
};

/* Zeroed to begin with, but for `backends`. */
struct overlay_transfers {
    struct backends *backends;
    uint32_t changes_seen;
    struct overlay_transfer each[TRANSFER_SLOTS];
};

/* Starts those that have been ordered, and stops those that have been cancelled. */
void overlay_transfers_follow(struct overlay_transfers *transfers);
