/* Reading one record and checking its CRC. A record that fails is dropped from its directory. */
#pragma once

#include "control/disk/volume.h"

enum retrieved {
    RETRIEVED,
    RETRIEVAL_DAMAGED, /* a wrong CRC, or a read error */
    RETRIEVAL_MISSED,  /* the row or its disk is gone, or it queued past timeouts.disk */
};

/* The caller sets the first four fields. Before `done` runs, the control plane's thread area
 * borrows two pages, unless none come within timeouts.disk. `done` takes over `slice`, if there is
 * one. The caller ends with retrieval_release(). */
struct retrieval {
    struct row_ref ref;
    const struct key *slice_key; /* to read a slice into the arena: its key in memory */
    void (*done)(struct retrieval *retrieval, enum retrieved outcome);
    bool has_no_deadline; /* may queue for longer than timeouts.disk */

    struct record *slice;
    struct text bytes; /* the record, unless it is a slice */

    struct link link;
    struct io io;
    struct iovec pieces[SLICE_PAGES + 1];
    struct io_checksum checksum;
    char *buffer;
    tick_t since;
    enum retrieved outcome;
};

struct retrievals {
    struct read_queue {
        struct list waiting;
        uint64_t count;
    } queues[DISKS_MAX]; /* one for each volume, so that a slow disk delays only its own */
    struct list ended;
    size_t turn; /* the disk that last went first */
    tick_t busy_at;
};

void retrievals_init(struct retrievals *all);

/* How many wait for the volume, or are being read from it. */
uint64_t retrievals_on(const struct tier *tier, const struct volume *volume);

void retrieve(struct tier *tier, struct retrieval *retrieval);
void retrieval_release(struct retrieval *retrieval);

/* The first calls `done` for finished retrievals. The second submits the waiting ones that fit. */
void retrievals_deliver(struct tier *tier);
void retrievals_start(struct tier *tier);
