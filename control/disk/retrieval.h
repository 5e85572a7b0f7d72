/* Reading one record and checking its CRC. A record that fails is dropped from its directory. */
#pragma once

#include "control/disk/volume.h"

enum retrieved {
    RETRIEVED,
    RETRIEVAL_DAMAGED, /* or it could not be read */
    RETRIEVAL_MISSED,  /* it has gone, its disk has, or it waited longer than timeouts.disk */
};

/* The caller sets the first three. When `done` is called the control plane's lane nearly always has
 * two pages. It then owns `slice`, if there is one, and ends with retrieval_release(). */
struct retrieval {
    struct row_ref ref;
    const struct key *slice_key; /* in memory, for a slice that is to be read into the arena */
    void (*done)(struct retrieval *retrieval, enum retrieved outcome);
    bool has_no_deadline; /* it waits for its turn however long that takes */

    struct record *slice;
    struct text bytes; /* of anything else */

    struct link link;
    struct io io;
    struct iovec pieces[SLICE_PAGES + 1];
    char *buffer;
    tick_t since;
    enum retrieved outcome;
};

struct retrievals {
    struct list waiting, ended;

    tick_t busy_at;
};

void retrieve(struct tier *tier, struct retrieval *retrieval);
void retrieval_release(struct retrieval *retrieval);

/* The first calls back those that have ended, and the second starts those that now can. */
void retrievals_deliver(struct tier *tier);
void retrievals_start(struct tier *tier);
