/* Reading every record that was on the disks when the scan began, or those that `wants` selects. */
#pragma once

#include "control/disk/retrieval.h"

/* Twice the greatest `depth`, to leave room for reads that have hung. */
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

/* Also restarts a scan that is running. */
void scan_begin(struct scan *scan, struct tier *tier, disk_set disks);

/* Does a bounded amount of work. Returns whether it has ended. */
bool scan_tick(struct scan *scan);
void scan_destroy(struct scan *scan);
