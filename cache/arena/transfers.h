/* The control plane's requests to other nodes. A worker runs each, so that it comes from a port and
 * can be over TLS, and copies the response into its slot. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/clock.h"
#include "cache/pool/placement.h"

#define TRANSFER_BODY_MAX MIB /* a slice */
#define OVERLAY_TRANSFERS 128
#define TRUST_TRANSFERS 8
#define TRANSFER_SLOTS (OVERLAY_TRANSFERS + MEMBERS_MAX + TRUST_TRANSFERS)

/* Where each user's slots begin. */
enum {
    FIRST_POOL_TRANSFER = OVERLAY_TRANSFERS,
    FIRST_TRUST_TRANSFER = FIRST_POOL_TRANSFER + MEMBERS_MAX
};

/* What one control plane asks another, other than for the overlay. */
#define NODE_PATH "/umbel-node/"

/* The control plane owns a slot while it is idle or done, and a worker in between. That worker's
 * number is added to TRANSFER_ORDERED. */
enum transfer_state { TRANSFER_IDLE, TRANSFER_DONE, TRANSFER_RUNNING, TRANSFER_ORDERED };

/* Nothing in the response has been verified. */
struct transfer_slot {
    alignas(CACHE_LINE) uint32_t state;
    uint32_t incarnation; /* of the data plane that runs it */
    bool cancelled;       /* the control plane may set it at any time */

    struct endpoint to;
    bool is_secure;
    tick_t patience;      /* without progress */
    uint32_t request_len; /* 0 only to open a connection, and so measure the round trip */

    bool was_tried;    /* false if the worker could not even begin a connection */
    uint32_t rtt;      /* microseconds; 0 if no connection was opened */
    uint32_t received; /* of the body, so far */
    uint32_t age;
    uint16_t status; /* 0 unless the response has come whole */
    uint16_t head_len;
    char head[512]; /* its validators, after a start line */

    char request[5 * KIB];
};

struct transfer_table {
    alignas(CACHE_LINE) uint32_t changes; /* counts orders and cancellations */
    struct transfer_slot slots[TRANSFER_SLOTS];
    char bodies[TRANSFER_SLOTS][TRANSFER_BODY_MAX];
};
