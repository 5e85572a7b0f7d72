/* HTTP requests to holders. The control plane puts each request in a transfer slot, and a worker
 * runs it. */
#pragma once

#include "cache/base/list.h"
#include "cache/overlay/shared.h"
#include "control/http/transfer.h"
#include "control/overlay/holders.h"

struct holder_request {
    struct link link;      /* in the owner's list; the owner polls it each tick */
    struct holder *holder; /* NULL while the request is unused */
    struct transfer_slot *transfer;
    tick_t began_at, progress_at, over_at; /* over_at is 0 while it runs */
    uint32_t expected, received;
    uint16_t status;  /* 0 until the whole response has arrived */
    struct text body; /* valid if `status` is set */

    /* The owner sets and uses these. */
    unsigned slot; /* the holder's, in the lookup's `members` */
    uint64_t slice;
    bool is_verified;
};

struct holder_requests {
    struct holder_request each[OVERLAY_TRANSFERS];
    struct list probes;
    unsigned count, probe_count;
};

/* Also cancels the requests that an earlier control plane left running. */
void holder_requests_init(struct overlay *overlay);
void holder_requests_tick(struct overlay *overlay);

/* A GET. Zeroed, it only opens a connection. */
struct holder_question {
    struct text target, fields; /* whole lines */
    uint32_t expected;          /* bytes */
    bool is_secure;
};

bool needs_tls_to_holder(const struct overlay *overlay, uint64_t namespace_id, struct text url);

/* NULL if no transfer slot is free. */
struct holder_request *holder_request_begin(struct overlay *overlay, struct list *owner,
                                            struct holder *holder, struct holder_question question);
void put_namespace_field(struct builder *fields, uint64_t namespace_id);

void holder_request_end(struct overlay *overlay, struct holder_request *request);
void holder_requests_end(struct overlay *overlay, struct list *owner);

/* Measures the round trip, if a transfer slot can be spared. */
void holder_probe(struct overlay *overlay, struct holder *holder);

/* How long a request may stall before another holder is asked too. */
tick_t hedge_delay(const struct holder_request *request);
