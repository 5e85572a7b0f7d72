/* Bringing one entry from its holders into the store. Nothing is stored before its hash has been
 * checked. A sparse one is fetched a window at a time, from where its reader is. */
#pragma once

#include "control/overlay/group_lookup.h"

#define DOWNLOADS_MAX 1024

struct download {
    struct link link;
    struct group_lookup *lookup;
    struct manifest *manifest;
    const struct manifest_entry *entry;
    struct object_spec spec; /* as it is to be stored, but for our own fields */
    bool is_sparse, is_preload;
    bool is_over; /* it then stays only for its waiters */
    unsigned waiter_count;
    uint32_t rtt_limit;

    uint64_t first, end; /* slices. Those before `first` are stored or read. */
    struct list requests;
    slot_set excluded, chosen; /* the latter without chunking */
    tick_t wanted_at, progress_at;

    bool is_in_store; /* its object is in the store, with `spec.body_id` if it is sparse */
    struct fill fill; /* of one that is not sparse */
};

struct downloads {
    struct list wanted, speculative;
    size_t count;
};

void downloads_init(struct downloads *downloads);
void downloads_tick(struct overlay *overlay);
void downloads_clear(struct overlay *overlay);

/* What a download is to be for. */
struct download_order {
    struct group_lookup *lookup;
    struct manifest *manifest;
    const struct manifest_entry *entry;
    uint64_t body_id;    /* as in a query */
    uint64_t first, end; /* slices */
    uint32_t rtt_limit;
    bool is_preload;
};

bool manifest_entry_is_sparse(const struct manifest_entry *entry);

/* Whether it is fresh, has not been invalidated, and may be stored here. */
bool manifest_entry_is_usable(struct overlay *overlay, const struct manifest *manifest,
                              const struct manifest_entry *entry);

/* The one that is under way, or a new one. NULL if the origin is to be asked instead. */
struct download *download_for(struct overlay *overlay, const struct download_order *order);

/* Whether a reader could start at that slice. */
bool download_has(struct overlay *overlay, const struct download *download, uint64_t slice);
