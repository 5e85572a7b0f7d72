/* `umbelctl disk check`: reading every record, and counting the damaged ones. */
#pragma once

#include "control/disk/scan.h"

/* Starts zeroed. */
struct check {
    struct scan scan;
    bool running;
    disk_set disks;
    uint64_t requests;
    tick_t clients_at, paused_until;
    uint64_t records, bytes, damaged, skipped;
};

void check_begin(struct check *check, struct tier *tier, disk_set disks);
void check_tick(struct check *check);
