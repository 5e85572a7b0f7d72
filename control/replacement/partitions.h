/* The store's partitions, each with a ranking of its own. One that is configured never keeps more
 * than its quota. The default one has all that the others are not using. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/policy/ranking.h"

/* Also for those that a reload has removed, while their items pass to the default one. */
#define PARTITION_SLOTS (1 + 2 * (PARTITIONS_MAX + TUNED_MAX))
#define DEFAULT_PARTITION 0
#define DEFAULT_PARTITION_NAME "default"

struct partition {
    enum { PARTITION_VACANT, PARTITION_LIVE, PARTITION_LEAVING } state;
    struct partition_settings settings;
    struct ranking ranking;
    uint64_t evictions;
};

/* Zeroed to begin with, but for `usable`, `saver` and `is_resuming`. An item's `group` is its slot.
 */
struct partitions {
    struct partition each[PARTITION_SLOTS];
    uint32_t extent;
    uint64_t usable;         /* bytes, for all of them */
    struct rank_saver saver; /* each ranking is saved under its partition's tag */
    bool is_resuming;        /* from an earlier control plane's ranks */
    uint32_t channel_count;
    struct partition_settings channels[TUNED_MAX]; /* besides those of the settings */
};

#define PARTITION_EACH(partition, partitions)                                \
    for (typeof(&(partitions)->each[0]) partition = (partitions)->each;      \
         partition < (partitions)->each + (partitions)->extent; partition++) \
        if (partition->state != PARTITION_VACANT)

/* False if it must be called again, once a slot is vacant. */
bool partitions_configure(struct partitions *partitions, const struct settings *settings);
void partitions_destroy(struct partitions *partitions);

/* The slot for a record's tag; the default one if no partition has it. */
uint8_t partitions_find(const struct partitions *partitions, uint16_t tag);

/* Once every item has been found. Does bounded work, and returns whether there is more. */
bool partitions_resume_some(struct partitions *partitions, tick_t now);

/* Does a bounded part of the work that changes of policy and of partitions leave. Returns whether
 * there is more. */
bool partitions_catch_up(struct partitions *partitions, tick_t now);
