/* Downloading one manifest entry's object from its holders into the store. Each slice's hash is
 * checked before it is stored. A sparse object is fetched a window at a time, from its reader's
 * position. */
#pragma once

#include "control/overlay/group_lookup.h"

#define DOWNLOADS_MAX 1024

struct download {
    struct link link;
    struct group_lookup *lookup;
    struct manifest *manifest;
    const struct manifest_entry *entry;
    struct object_spec spec; /* as it will be stored, before our own fields are added */
    bool is_sparse, is_preload;
    bool is_over; /* finished or failed; freed once no query waits for it */
    unsigned waiter_count;
    uint32_t rtt_limit;

    uint64_t first, end; /* slices; those before `first` are stored or read */
    struct list requests;
    /* `chosen` is the last holder asked; without chunking, the only one. */
    slot_set excluded, chosen;
    tick_t wanted_at, progress_at;

    bool is_in_store; /* a sparse object is there under `spec.body_id` */
    struct fill fill; /* unused for a sparse object */
};

struct downloads {
    struct list wanted, speculative;
    size_t count;
};

void downloads_init(struct downloads *downloads);
void downloads_tick(struct overlay *overlay);
void downloads_clear(struct overlay *overlay);

/* What download_for() is to fetch. */
struct download_order {
    struct group_lookup *lookup;
    struct manifest *manifest;
    const struct manifest_entry *entry;
    uint64_t body_id;    /* as in struct overlay_query */
    uint64_t first, end; /* slices */
    uint32_t rtt_limit;
    bool is_preload;
};

bool manifest_entry_is_sparse(const struct manifest_entry *entry);

/* Whether the entry is fresh, has not been invalidated, and may be stored here. */
bool manifest_entry_is_usable(struct overlay *overlay, const struct manifest *manifest,
                              const struct manifest_entry *entry);

/* Joins a running download, or starts one. NULL if the origin must be asked instead. */
struct download *download_for(struct overlay *overlay, const struct download_order *order);

/* Whether a reader could start at that slice. */
bool download_has(struct overlay *overlay, const struct download *download, uint64_t slice);

static inline uint32_t length_of_slice(const struct download *download, uint64_t slice) {
    return (uint32_t)min_of(download->spec.length - slice * SLICE_BYTES, SLICE_BYTES);
}
