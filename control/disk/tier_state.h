/* The state that the files of the disk tier share. tier.h is the interface for everyone else. */
#pragma once

#include "control/disk/check.h"
#include "control/disk/promoter.h"
#include "control/disk/purger.h"
#include "control/disk/registry.h"
#include "control/disk/saver.h"
#include "control/replacement/reclaimer.h"

struct tier {
    struct reclaimer *reclaimer;
    struct driver *driver;
    const struct settings *settings; /* the running ones */
    tick_t now, started_at;
    bool stopping, has_all; /* has_all: every configured disk has a volume */
    struct volume volumes[DISKS_MAX];
    struct disk_only disk_only;
    struct registry registry;
    /* A ticket is settled once no crash can bring back a row dropped before it was issued. */
    uint64_t last_ticket;
    uint64_t loads; /* counts the directories that have been loaded */
    struct retrievals retrievals;
    struct promoter promoter;
    struct saver saver;
    struct purger purger;
    struct check check;
};

#define VOLUME_EACH(volume, tier)                              \
    for (typeof(&(tier)->volumes[0]) volume = (tier)->volumes; \
         volume < (tier)->volumes + DISKS_MAX; volume++)       \
        if (volume->state != VOLUME_VACANT)

static inline const struct arena *tier_arena(const struct tier *tier) {
    return &tier->reclaimer->store.arena;
}

static inline struct stats *tier_stats(const struct tier *tier) {
    return &tier->reclaimer->store.area->stats;
}

static inline struct disk_shared *tier_shared(const struct tier *tier) {
    return tier_arena(tier)->disks;
}

/* One serving disk's share of what they all have between them, so that none can take it all. */
static inline uint64_t tier_share_of(const struct tier *tier, uint64_t total) {
    return total / max_of((uint64_t)__builtin_popcount(tier_shared(tier)->serving), 1);
}

static inline disk_set tier_bit_of(const struct tier *tier, const struct volume *volume) {
    return (disk_set)1 << (volume - tier->volumes);
}
