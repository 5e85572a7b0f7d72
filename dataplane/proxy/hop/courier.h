/* Running the control plane's trips to the overlay's holders: a request goes out, and the response
 * is copied into its bay. Thread: one worker. */
#pragma once

#include "cache/overlay/board.h"
#include "dataplane/proxy/upstream/origins.h"

struct courier {
    struct timed_task timed;
    struct couriers *all;
    struct bay *bay; /* NULL while it has none */
    struct upstream upstream;
    struct kept_head answer;
    tick_t progress_at;
    bool is_sent, is_reused;
};

struct couriers {
    struct origins *origins;
    struct head_buffers *head_buffers;
    struct view *view;
    uint32_t changes_seen;
    struct courier each[BAYS];
};

/* Starts the trips that have been ordered, and stops those that have been cancelled. */
void couriers_follow(struct couriers *couriers);
