#include "control/disk/check.h"

#include "control/disk/scan.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

/* While clients send requests, a check slows to this rate for each disk. */
#define CHECK_DEPTH 4
#define CHECK_RATE_BESIDE_CLIENTS (128 * MIB)
#define BUSY_AFTER_REQUEST SECOND

static void count_checked(struct scan *scan, const struct retrieval *retrieval,
                          enum retrieved outcome) {
    struct check *check = CONTAINER_OF(scan, struct check, scan);
    check->records += outcome != RETRIEVAL_MISSED;
    check->bytes += outcome != RETRIEVAL_MISSED ? retrieval->ref.row.length : 0;
    uint64_t rate = CHECK_RATE_BESIDE_CLIENTS * (uint64_t)__builtin_popcount(check->disks);
    if (scan->tier->now - check->clients_at < BUSY_AFTER_REQUEST)
        check->paused_until =
            max_of(check->paused_until, excess(scan->tier->now, BUSY_AFTER_REQUEST / 10)) +
            round_up(retrieval->ref.row.length, PAGE_BYTES / 4) * SECOND / rate;
    check->damaged += outcome == RETRIEVAL_DAMAGED;
    check->skipped += outcome == RETRIEVAL_MISSED && row_ref_is_live(&retrieval->ref);
}

void check_begin(struct check *check, struct tier *tier, disk_set disks) {
    check->scan.depth = CHECK_DEPTH;
    check->scan.take = count_checked;
    check->running = true;
    check->disks = disks;
    check->requests = ARENA_STAT(tier_arena(tier), requests);
    check->records = check->bytes = check->damaged = check->skipped = 0;
    scan_begin(&check->scan, tier, disks);
}

void check_tick(struct check *check) {
    if (!check->running)
        return;
    const struct tier *tier = check->scan.tier;
    uint64_t requests = ARENA_STAT(tier_arena(tier), requests);
    check->clients_at = requests != check->requests ? tier->now : check->clients_at;
    check->requests = requests;
    check->running = tier->now < check->paused_until || !scan_tick(&check->scan);
}
