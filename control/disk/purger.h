/* Carrying out the thread areas' purges on the disks. The purger acknowledges each one only when no
 * crash can undo it. */
#pragma once

#include "cache/disk/shared.h"
#include "control/disk/scan.h"

struct purger {
    uint64_t loads; /* the tier's; when it changes, unacknowledged purges are done again */
    struct thread_progress {
        uint32_t done, covered; /* positions in the thread area's ring */
        uint64_t ticket;        /* for the purges before `covered`; 0 if there is none */
    } areas[WORKERS_MAX + 1];

    /* The prefix being purged. A row has only a hash of the host, so the purger reads the record to
     * get the URL. */
    struct {
        enum { PREFIX_NONE, PREFIX_SWEEPING, PREFIX_SCANNING, PREFIX_SETTLING } stage;
        uint32_t area;
        struct disk_prefix_purge *order;
        struct url url;
        size_t host_count; /* if it is more than `hosts` holds, every row is read */
        unsigned hosts[64];
        struct sweep sweep;
        struct scan scan;
        uint64_t ticket;
    } prefix;
};

void purger_tick(struct tier *tier);
bool purger_is_idle(const struct tier *tier);

/* Whether an object that was read from `ref` may enter the store: false if it was purged meanwhile,
 * or may have been. Sets `spec->purge_stamp`. */
bool purger_allows_restore(struct tier *tier, const struct row_ref *ref, struct object_spec *spec);
