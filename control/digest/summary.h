/* A counting filter of the objects that are worth a peer's asking. It follows the ledger as they
 * come and go. A sweep each period takes out those that will be stale within the next, gives those
 * that have been used their full bits, and refills the filter when it has been given a new size. */
#pragma once

#include "cache/bloom/counting.h"
#include "control/replacement/ledger.h"

struct summary_rules {
    tick_t period;
    uint64_t bits_per_entry, cold_hashes;
};

struct summary {
    struct watcher watcher;
    struct ledger *ledger;
    struct summary_rules rules;
    wall_t wall;
    struct counting filter;
    uint32_t capacity, bits_per_entry; /* that its size is for */
    uint64_t entries, deletions;
    bool refilling; /* it is then incomplete, and of no use to a peer */
    uint8_t era;    /* flips with each size, and so tells which entries are in this filter */
    uint64_t cursor;
    tick_t swept_at;
};

void summary_start(struct summary *summary, struct ledger *ledger, struct summary_rules rules,
                   wall_t wall);
void summary_stop(struct summary *summary);

/* Each does a bounded amount of work. `rules` may have been changed. */
void summary_resize_if_due(struct summary *summary);
void summary_sweep(struct summary *summary, tick_t now, wall_t wall);
