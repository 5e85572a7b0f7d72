/* Carrying out the lanes' erasures on the disks. The eraser acknowledges each one only when no
 * crash can undo it. */
#pragma once

#include "cache/disk/board.h"
#include "control/disk/scan.h"

struct eraser {
    uint64_t loads; /* the tier's; when it changes, unacknowledged erasures are done again */
    struct lane_progress {
        uint32_t done, covered; /* positions in the lane's ring */
        uint64_t ticket;        /* for the erasures before `covered`; 0 if there is none */
    } lanes[WORKERS_MAX + 1];

    /* The prefix being erased. A row has only a hash of the host, so the eraser reads the record to
     * get the URL. */
    struct {
        enum { PREFIX_NONE, PREFIX_SWEEPING, PREFIX_SCANNING, PREFIX_SETTLING } stage;
        uint32_t lane;
        struct prefix_erasure *order;
        struct url url;
        size_t host_count; /* if it is more than `hosts` holds, every row is read */
        unsigned hosts[64];
        struct sweep sweep;
        struct scan scan;
        uint64_t ticket;
    } prefix;
};

void eraser_tick(struct tier *tier);
bool eraser_is_idle(const struct tier *tier);

/* Whether an object that was read from `ref` may enter the store: false if it was purged meanwhile,
 * or may have been. Sets `spec->purge_stamp`. */
bool eraser_allows_restore(struct tier *tier, const struct row_ref *ref, struct object_spec *spec);
