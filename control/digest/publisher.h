/* Our own digest. Each period it is put in the store, where workers serve it as any other object:
 * once exactly, and once as Squid needs it. Its changes go to the shared state as they happen, for
 * updates. */
#pragma once

#include "cache/bloom/digest.h"
#include "cache/store/fill.h"
#include "control/replacement/reclaimer.h"
#include "control/replacement/summary.h"

/* Zeroed to begin with, but for `reclaimer`. */
struct publisher {
    struct reclaimer *reclaimer;
    bool running, has_tidied;
    struct summary summary;
    uint32_t capacity, bits_per_entry; /* that its size is for */
    struct digest_version version;     /* of `body` */
    wall_t modified, dated, expires;

    /* A copy of the digest, while it is being stored. */
    char *body;
    size_t body_len, stored;
    unsigned flavour;
    struct fill fill;
};

/* Does a bounded amount of work, after the reclaimer's tick. Returns whether it has more. */
bool publisher_tick(struct publisher *publisher, const struct settings *settings, tick_t now,
                    wall_t wall);
void publisher_stop(struct publisher *publisher);
