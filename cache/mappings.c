#include "cache/mappings.h"

#include "cache/arena/handshakes.h"
#include "cache/arena/health.h"
#include "cache/arena/limits.h"
#include "cache/arena/snapshot.h"
#include "cache/arena/transfers.h"
#include "cache/arena/trust.h"
#include "cache/base/memory.h"
#include "cache/disk/shared.h"
#include "cache/overlay/shared.h"
#include "cache/policy/saved.h"
#include "cache/purge/shared.h"
#include "cache/store/tombstones.h"

/* The disks come last, as they take what address space is left. */
bool arena_add_mappings(struct arena *arena) {
    return (arena->snapshots = memory_shared(sizeof *arena->snapshots)) != NULL &&
           (arena->site_slots = memory_shared(site_slots_size(arena->worker_count))) != NULL &&
           (arena->tombstones = memory_shared(sizeof *arena->tombstones)) != NULL &&
           (arena->health = memory_shared(sizeof *arena->health)) != NULL &&
           (arena->trust = memory_shared(sizeof *arena->trust)) != NULL &&
           (arena->limits = memory_shared(sizeof *arena->limits)) != NULL &&
           (arena->handshakes = memory_shared(handshake_rings_size(arena->worker_count))) != NULL &&
           (arena->overlay = memory_shared(overlay_shared_size(arena->worker_count))) != NULL &&
           (arena->transfers = memory_shared(sizeof *arena->transfers)) != NULL &&
           (arena->pool_purges = memory_shared(pool_purges_size(arena->worker_count))) != NULL &&
           (arena->ranks = memory_shared(saved_ranks_size(arena_records_max(arena)))) != NULL &&
           (arena->disks = disk_shared_create()) != NULL;
}

void arena_drop_mappings(struct arena *arena) {
    disk_shared_destroy(arena->disks);
    memory_release(arena->ranks, saved_ranks_size(arena_records_max(arena)));
    memory_release(arena->pool_purges, pool_purges_size(arena->worker_count));
    memory_release(arena->transfers, sizeof *arena->transfers);
    memory_release(arena->overlay, overlay_shared_size(arena->worker_count));
    memory_release(arena->handshakes, handshake_rings_size(arena->worker_count));
    memory_release(arena->limits, sizeof *arena->limits);
    memory_release(arena->trust, sizeof *arena->trust);
    memory_release(arena->health, sizeof *arena->health);
    memory_release(arena->tombstones, sizeof *arena->tombstones);
    memory_release(arena->site_slots, site_slots_size(arena->worker_count));
    memory_release(arena->snapshots, sizeof *arena->snapshots);
}
