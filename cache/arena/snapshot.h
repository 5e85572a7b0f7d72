/* The settings as the workers see them: snapshots that never change once they are published.
 *
 * The control plane writes a new one to a free place, and switches to it by one word. Workers read
 * it where it lies. Each counts in its own thread area who still uses which, so a request can keep
 * the snapshot that it began with. A place is reused when no thread area counts a user. */
#pragma once

#include "cache/arena/arena.h"

#define SNAPSHOT_AREA_BYTES GIB

struct snapshots {
    alignas(CACHE_LINE) uint64_t current; /* a generation times SNAPSHOTS_MAX, plus a slot */
    alignas(CACHE_LINE) struct snapshot_place { uint32_t at, size; } slots[SNAPSHOTS_MAX];
    alignas(CACHE_LINE) char bytes[SNAPSHOT_AREA_BYTES];
};

/* Changes with each publication. Thread: any. */
static inline uint64_t snapshot_version(const struct arena *arena) {
    return load_acquire(&arena->snapshots->current);
}

/* These four are for the publisher: umbeld before its children start, and then the control plane.
 */

/* A copy in a free place, whose fixed part may still be changed, and whose sites have their slots.
 * It is forgotten unless it is committed next. NULL if requests still use too many earlier
 * snapshots. */
struct settings *snapshot_prepare(const struct arena *arena, const struct settings *settings);
void snapshot_commit(const struct arena *arena, struct settings *prepared);
bool snapshot_publish(const struct arena *arena, const struct settings *settings);
const struct settings *snapshot_current(const struct arena *arena);

/* These three are for the thread that owns `area`. The first holds the current snapshot. */
const struct settings *snapshot_acquire(const struct arena *arena, struct thread_area *area);

static inline const struct settings *snapshot_hold(struct thread_area *area,
                                                   const struct settings *already_held) {
    uint32_t *users = &area->snapshot_users[already_held->version % SNAPSHOTS_MAX];
    store_relaxed(users, *users + 1);
    return already_held;
}

static inline void snapshot_release(struct thread_area *area, const struct settings *held) {
    uint32_t *users = &area->snapshot_users[held->version % SNAPSHOTS_MAX];
    store_release(users, *users - 1);
}

/* For a thread with no thread area. Brings `copy`, which starts zeroed, up to date, and returns
 * whether it has changed. It gets only the fixed part. */
bool snapshot_refresh_copy(const struct arena *arena, struct settings *copy);
