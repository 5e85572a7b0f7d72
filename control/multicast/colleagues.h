/* The other nodes whose beacons a station has heard. A pointer to one lasts until the next tick. */
#pragma once

#include "control/multicast/messages.h"
#include "control/trust/identity.h"

#define NODES_MAX 512

struct station;

/* Another node, as its last beacon had it. */
struct colleague {
    uint64_t id;
    struct certificate certificate;
    tick_t heard_at;
    wall_t clock_lag; /* ours less its own */
    unsigned hops;
    struct beacon beacon;
    size_t tuned_count;
    uint64_t tuned[TUNED_MAX];
};

#define COLLEAGUE_EACH(colleague, station)                          \
    for (const struct colleague *colleague = (station)->colleagues; \
         colleague < (station)->colleagues + (station)->colleague_count; colleague++)

static inline struct endpoint colleague_endpoint(const struct colleague *colleague) {
    return from_wire(colleague->beacon.http);
}

bool colleague_is_tuned_to(const struct colleague *colleague, uint64_t channel);

/* NULL if there is none. */
const struct colleague *colleague_with_id(const struct station *station, uint64_t id);
const struct colleague *colleague_named(const struct station *station, struct text name);

/* `body` is still followed by its endorsement. False if it is malformed, or there is no room. */
bool colleagues_hear_beacon(struct station *station, const struct certificate *sender,
                            struct text body, unsigned hops);

/* And those that are revoked. */
void colleagues_forget_silent(struct station *station);
