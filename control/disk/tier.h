/* The disks together, behind the store. Each is a ring of records in the order of their writing, so
 * the oldest go first, but for those that are in use and are written again.
 *
 * Thread: the control plane's, which may be killed at any point. The next reads the directories
 * back from the disks. */
#pragma once

#include "control/disk/check.h"
#include "control/disk/eraser.h"
#include "control/disk/recaller.h"
#include "control/disk/registry.h"
#include "control/disk/saver.h"
#include "control/replacement/keeper.h"

struct tier {
    struct keeper *keeper;
    struct driver *driver;
    const struct settings *settings; /* the running ones */
    tick_t now, started_at;
    bool stopping, has_all; /* of the disks that are configured */
    struct volume volumes[DISKS_MAX];
    struct annex annex;
    struct registry registry;
    uint64_t
        last_ticket; /* tickets: one is settled when all that was dropped before it will stay so */
    uint64_t loads;  /* changes when a disk's directory has been read */
    struct retrievals retrievals;
    struct recaller recaller;
    struct saver saver;
    struct eraser eraser;
    struct check check;
};

#define VOLUME_EACH(volume, tier)                              \
    for (typeof(&(tier)->volumes[0]) volume = (tier)->volumes; \
         volume < (tier)->volumes + DISKS_MAX; volume++)       \
        if (volume->state != VOLUME_VACANT)

/* `tier` is zeroed. */
void tier_init(struct tier *tier, struct keeper *keeper, struct driver *driver,
               const struct settings *settings, tick_t now);
void tier_destroy(struct tier *tier);

/* After each change of the settings. With `retry`, disks that are out of service are tried again.
 */
void tier_configure(struct tier *tier, bool retry);

/* Does a bounded amount of work, after keeper_tick(). Returns whether it wants the next tick soon.
 */
bool tier_tick(struct tier *tier, tick_t now);

/* From then on it writes all that only memory holds. */
void tier_begin_stopping(struct tier *tier);
bool tier_has_stopped(const struct tier *tier);

/* NULL if none is configured with that path. */
struct volume *tier_volume_at(struct tier *tier, struct text path);
void tier_format(struct tier *tier, struct volume *volume);

/* The rest is for this folder. */

static inline const struct arena *tier_arena(const struct tier *tier) {
    return &tier->keeper->view.arena;
}

static inline struct stats *tier_stats(const struct tier *tier) {
    return &tier->keeper->view.lane->stats;
}

/* Tells the workers of the volumes' states. */
void tier_publish(struct tier *tier);

/* More than a key ever has: its variants on each disk that a crash has left them on. */
#define ROW_REFS_MAX ((size_t)DISKS_MAX * VARIANTS_MAX)

/* On the disks that are listed. Returns how many. */
size_t tier_find(struct tier *tier, const struct key *key, struct row_ref refs[ROW_REFS_MAX]);

/* The disk in service that a name goes to, in proportion to their sizes; or NULL. */
struct volume *tier_place(struct tier *tier, uint64_t name);

/* Its part of cache.disk_index. */
uint64_t tier_row_share(const struct tier *tier, const struct volume *volume);

/* Whether more of the arena may be pinned for writing. If not, the batches are urged on. */
bool tier_may_pin(struct tier *tier);

/* Whether an object that has been read may enter the store now. It completes `spec`. */
bool eraser_allows_restore(struct tier *tier, const struct row_ref *ref, struct object_spec *spec);

/* A disk that cannot settle it now is marked in the registry instead. */
bool tier_has_settled(struct tier *tier, uint64_t ticket);
