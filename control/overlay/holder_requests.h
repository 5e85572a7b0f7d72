/* The control plane's side of the bays. A request is one request to a holder, which a worker runs.
 */
#pragma once

#include "cache/base/list.h"
#include "cache/overlay/board.h"
#include "control/overlay/holders.h"

struct holder_request {
    struct link link;      /* in its owner's list, who looks at it each tick */
    struct holder *holder; /* NULL while it is unused */
    struct bay *bay;
    tick_t began_at, progress_at, over_at; /* the last is 0 while it runs */
    uint32_t expected, received;
    uint16_t status;  /* once it is over; 0 unless the response came whole */
    struct text body; /* likewise */

    /* For its owner. */
    unsigned slot; /* of the holder, in the lookup */
    uint64_t slice;
    bool is_verified;
};

struct holder_requests {
    struct holder_request each[BAYS];
    struct list probes;
    unsigned count, probe_count;
};

/* Cancels those of an earlier control plane. */
void holder_requests_init(struct overlay *overlay);
void holder_requests_tick(struct overlay *overlay);

/* `target` follows GET, and `fields` are whole lines. NULL if no bay is free. */
struct holder_request *holder_request_begin(struct overlay *overlay, struct list *owner,
                                            struct holder *holder, struct text target,
                                            struct text fields, uint32_t expected);
void put_realm_field(struct builder *fields, uint64_t realm);

void holder_request_end(struct overlay *overlay, struct holder_request *request);
void holder_requests_end(struct overlay *overlay, struct list *owner);

/* Measures the round trip, if a bay can be spared. */
void holder_probe(struct overlay *overlay, struct holder *holder);

/* How long it may make no progress before another holder is asked too. */
tick_t hedge_delay(const struct holder_request *request);
