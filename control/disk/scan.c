#include "control/disk/scan.h"

#include "control/disk/retrieval.h"
#include "control/disk/tier_state.h"

#define ROWS_PER_TICK 262144

void scan_begin(struct scan *scan, struct tier *tier, disk_set disks) {
    scan->tier = tier;
    scan->total = scan->passed = 0;
    for (size_t i = 0; i < DISKS_MAX; i++) {
        const struct volume *volume = &tier->volumes[i];
        scan->next[i] = volume->rows.first;
        scan->end[i] = disks >> i & 1 && is_listed(volume) ? volume->rows.end : scan->next[i];
        scan->total += scan->end[i] - scan->next[i];
    }
}

static void on_retrieved(struct retrieval *retrieval, enum retrieved outcome) {
    struct scan_read *read = CONTAINER_OF(retrieval, struct scan_read, retrieval);
    if (!read->given_up)
        read->scan->take(read->scan, retrieval, outcome);
    retrieval_release(retrieval);
    read->scan = NULL;
}

/* Picks the disk with the most rows left, to keep all disks busy. NULL if none has any. */
static struct volume *furthest_behind(const struct scan *scan) {
    size_t chosen = 0;
    for (size_t i = 1; i < DISKS_MAX; i++)
        if (scan->end[i] - scan->next[i] > scan->end[chosen] - scan->next[chosen])
            chosen = i;
    return scan->next[chosen] < scan->end[chosen] ? &scan->tier->volumes[chosen] : NULL;
}

static void start_read(struct scan *scan, struct scan_read *read, struct volume *volume,
                       unsigned *budget) {
    size_t i = (size_t)(volume - scan->tier->volumes);
    for (; read->scan == NULL && *budget > 0 && scan->next[i] < scan->end[i]; --*budget) {
        uint64_t number = scan->next[i]++;
        scan->passed++;
        if (!is_listed(volume) || !row_is_live(&volume->rows, number) ||
            (scan->wants != NULL && !scan->wants(scan, row_at(&volume->rows, number))))
            continue;
        *read = (struct scan_read){
            .retrieval = {.ref = {volume, number, *row_at(&volume->rows, number)},
                          .done = on_retrieved,
                          .has_no_deadline = true},
            .scan = scan};
        retrieve(scan->tier, &read->retrieval);
    }
}

/* Gives up on a read whose disk has failed. Its slot stays in use until the I/O ends. */
static bool is_awaited(struct scan_read *read) {
    if (read->scan != NULL && !read->given_up &&
        read->retrieval.ref.volume->state != VOLUME_SERVING) {
        read->scan->take(read->scan, &read->retrieval, RETRIEVAL_MISSED);
        read->given_up = true;
    }
    return read->scan != NULL && !read->given_up;
}

bool scan_tick(struct scan *scan) {
    unsigned budget = ROWS_PER_TICK, awaited = 0;
    for (struct scan_read *read = scan->reads; read < scan->reads + SCAN_DEPTH_MAX; read++)
        awaited += is_awaited(read);
    for (struct scan_read *read = scan->reads; read < scan->reads + SCAN_DEPTH_MAX; read++) {
        struct volume *volume = furthest_behind(scan);
        if (volume == NULL || read->scan != NULL || awaited >= scan->depth)
            continue;
        start_read(scan, read, volume, &budget);
        awaited += read->scan != NULL;
    }
    return awaited == 0 && scan->passed == scan->total;
}

void scan_destroy(struct scan *scan) {
    for (size_t i = 0; i < SCAN_DEPTH_MAX; i++)
        retrieval_release(&scan->reads[i].retrieval);
}
