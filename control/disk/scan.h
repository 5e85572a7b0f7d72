/* Reading every record that was on the disks when it began, or the objects of some hosts. */
#pragma once

#include "control/disk/retrieval.h"

/* Room for the deepest scan, with as many again that have hung. */
#define SCAN_DEPTH_MAX 64

struct scan {
    /* The caller sets these. */
    unsigned depth;
    bool (*wants)(struct scan *scan, const struct row *row);
    void (*take)(struct scan *scan, const struct retrieval *retrieval, enum retrieved outcome);

    struct tier *tier;
    uint64_t next[DISKS_MAX], end[DISKS_MAX];
    uint64_t total, passed; /* rows */
    struct scan_read {
        struct retrieval retrieval;
        struct scan *scan; /* NULL while it is not in use */
        bool given_up;
    } reads[SCAN_DEPTH_MAX];
};

/* Also to begin again. */
void scan_begin(struct scan *scan, struct tier *tier, disk_set disks);

/* Does a bounded amount of work. Returns whether it has ended. */
bool scan_tick(struct scan *scan);
void scan_destroy(struct scan *scan);
