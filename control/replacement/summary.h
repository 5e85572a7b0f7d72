/* A counting filter of the objects that are worth another cache's asking. It follows those in
 * memory and those on disks as they come and go, so one that is in both counts twice. A sweep takes
 * out those that will soon be stale, gives those that have been used their full bits, and refills
 * the filter when it has been given a new shape. */
#pragma once

#include "cache/bloom/counting.h"
#include "cache/bloom/mirror.h"
#include "control/replacement/inventory.h"

/* Each has half of an item's marks. */
enum summary_use { SUMMARY_FOR_DIGEST, SUMMARY_FOR_MIRROR };

struct summary_rules {
    tick_t period;        /* in which all is swept twice */
    tick_t horizon;       /* an object must be fresh for so long */
    uint64_t cold_hashes; /* DIGEST_HASHES stands for all */
};

struct summary {
    struct watcher watcher; /* joins the inventory's once an earlier summary's marks are cleared */
    struct inventory *inventory;
    enum summary_use use;
    struct summary_rules rules;
    wall_t wall;
    struct counting filter;
    struct filter_shape shape;
    uint64_t entries, deletions;
    uint64_t changes; /* of objects, in or out */
    bool refilling;   /* it is then incomplete, and of no use to others */
    uint8_t era;      /* flips with each shape, and so tells which entries are in this filter */
    uint64_t cursor, disk_only_cursor;
    tick_t swept_at;
};

void summary_start(struct summary *summary, struct inventory *inventory, enum summary_use use,
                   struct summary_rules rules, struct filter_shape shape, wall_t wall);
void summary_stop(struct summary *summary);

/* Not while it is refilling. */
void summary_refill(struct summary *summary, struct filter_shape shape);

/* Does a bounded amount of work. `rules` may have been changed. */
void summary_sweep(struct summary *summary, tick_t now, wall_t wall);
