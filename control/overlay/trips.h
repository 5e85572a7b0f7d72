/* The control plane's side of the bays. A trip is one request to a holder, which a worker runs. */
#pragma once

#include "cache/base/list.h"
#include "cache/overlay/board.h"
#include "control/overlay/holders.h"

struct trip {
    struct link link;      /* in its owner's list, who looks at it each tick */
    struct holder *holder; /* NULL while it is unused */
    struct bay *bay;
    tick_t began_at, progress_at, over_at; /* the last is 0 while it runs */
    uint32_t expected, received;
    uint16_t status;  /* once it is over; 0 unless the response came whole */
    struct text body; /* likewise */

    /* For its owner. */
    unsigned place; /* of the holder, in the dossier */
    uint64_t slice;
    bool is_verified;
};

struct trips {
    struct trip each[BAYS];
    struct list probes;
    unsigned count, probe_count;
};

/* Cancels those of an earlier control plane. */
void trips_init(struct overlay *overlay);
void trips_tick(struct overlay *overlay);

/* `target` follows GET, and `fields` are whole lines. NULL if no bay is free. */
struct trip *trip_begin(struct overlay *overlay, struct list *owner, struct holder *holder,
                        struct text target, struct text fields, uint32_t expected);
void put_realm_field(struct builder *fields, uint64_t realm);

void trip_end(struct overlay *overlay, struct trip *trip);
void trips_end(struct overlay *overlay, struct list *owner);

/* Measures the round trip, if a bay can be spared. */
void trip_to_probe(struct overlay *overlay, struct holder *holder);

/* How long it may make no progress before another holder is asked too. */
tick_t trip_patience(const struct trip *trip);
