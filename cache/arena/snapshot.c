#include "cache/arena/snapshot.h"

#include "cache/arena/site_slots.h"

#include <stdlib.h>

/* The supervisor reads through this as root, so it keeps within the area whatever a slot says. */
static struct settings *settings_in(const struct arena *arena, uint64_t version) {
    struct snapshots *all = arena->snapshots;
    uint32_t at = load_relaxed(&all->slots[version % SNAPSHOTS_MAX].at);
    return (struct settings *)(all->bytes +
                               min_of(at, SNAPSHOT_AREA_BYTES - sizeof(struct settings)));
}

static bool is_in_use(const struct arena *arena, uint32_t slot) {
    for (uint32_t i = 0; i < arena->worker_count; i++)
        if (load_acquire(&arena_thread_area(arena, i)->snapshot_users[slot]) != 0)
            return true;
    return slot == snapshot_version(arena) % SNAPSHOTS_MAX;
}

static int compare_places(const void *a, const void *b) {
    const struct snapshot_place *first = a, *second = b;
    return (first->at > second->at) - (first->at < second->at);
}

/* The start of the first gap that is large enough. */
static uint64_t first_fit(struct snapshot_place taken[], size_t count, uint64_t size) {
    uint64_t at = 0;
    qsort(taken, count, sizeof *taken, compare_places);
    for (size_t i = 0; i < count && taken[i].at < at + size; i++)
        at = max_of(at, taken[i].at + taken[i].size);
    return at;
}

struct settings *snapshot_prepare(const struct arena *arena, const struct settings *settings) {
    struct snapshots *all = arena->snapshots;
    struct snapshot_place taken[SNAPSHOTS_MAX];
    size_t count = 0;
    uint32_t slot = SNAPSHOTS_MAX;
    full_fence(); /* see snapshot_acquire() */
    for (uint32_t i = SNAPSHOTS_MAX; i-- > 0;) {
        if (is_in_use(arena, i))
            taken[count++] = all->slots[i];
        else
            slot = i;
    }
    uint64_t size = round_up(settings_size(settings), CACHE_LINE),
             at = first_fit(taken, count, size);
    if (slot == SNAPSHOTS_MAX || at + size > SNAPSHOT_AREA_BYTES)
        return NULL;
    all->slots[slot] = (struct snapshot_place){(uint32_t)at, (uint32_t)size};
    struct settings *copy = memcpy(all->bytes + at, settings, settings_size(settings));
    copy->version = round_up(all->current + 1, SNAPSHOTS_MAX) + slot;
    for (uint32_t i = 0; i < site_count(&copy->sites); i++)
        site_at(&copy->sites, i)->slot =
            site_slot_take(arena, site_at(&copy->sites, i)->namespace_id);
    return copy;
}

void snapshot_commit(const struct arena *arena, struct settings *prepared) {
    if (uses_tls(prepared))
        store_relaxed(&arena->shared->wants_handshakes, true);
    store_release(&arena->snapshots->current, prepared->version);
}

bool snapshot_publish(const struct arena *arena, const struct settings *settings) {
    struct settings *prepared = snapshot_prepare(arena, settings);
    if (prepared != NULL)
        snapshot_commit(arena, prepared);
    return prepared != NULL;
}

const struct settings *snapshot_current(const struct arena *arena) {
    return settings_in(arena, snapshot_version(arena));
}

/* A hazard pointer. If it is still current after we have counted ourselves, the publisher will see
 * the count before it reuses the place. */
const struct settings *snapshot_acquire(const struct arena *arena, struct thread_area *area) {
    for (;;) {
        uint64_t version = snapshot_version(arena);
        uint32_t *users = &area->snapshot_users[version % SNAPSHOTS_MAX];
        store_relaxed(users, *users + 1);
        full_fence();
        if (snapshot_version(arena) == version)
            return settings_in(arena, version);
        store_release(users, *users - 1);
    }
}

bool snapshot_refresh_copy(const struct arena *arena, struct settings *copy) {
    uint64_t before = copy->version, version;
    while ((version = snapshot_version(arena)) != copy->version) {
        settings_copy_fixed_part(copy, settings_in(arena, version));
        copy->version = version;
        full_fence(); /* look again: the place may have been reused under the copy */
    }
    return copy->version != before;
}
