/* The memory that both planes share. It holds offsets and no pointers.
 *
 *     header | index | heap | shared state | thread areas | digest area | mirrors
 *
 * The header, index and heap are the store, which a later umbeld may re-attach; ARENA_VERSION
 * covers their format. The rest is made anew at each start, and may change freely. The digest area
 * holds the peers' digests, and the mirrors those of a community's children. */
#pragma once

#include "cache/arena/member_table.h"
#include "cache/arena/prefetch_orders.h"
#include "cache/arena/prefix_purges.h"
#include "cache/arena/thread_area.h"
#include "cache/arena/wakeups.h"
#include "cache/base/log.h"
#include "cache/base/mix.h"

#define ARENA_MAGIC "UMBELARN"
#define ARENA_VERSION 3
#define ARENA_ALIGNMENT (2 * MIB)
#define PAGE_BYTES (64 * KIB)
#define HEAP_BYTES_PER_SLOT 512
#define INDEX_WINDOW 32 /* the slots in which one key's records may lie */

struct arena_header {
    char magic[8];
    uint32_t version;
    uint32_t incarnation; /* counts the data planes that have used the store */
    uint64_t heap_bytes;
    struct seed seed;
};

struct child_status {
    int32_t pid;
    uint32_t restarts;
    uint32_t ready;
};

/* Where a port's firmware runs. The first two are on the host. */
enum firmware_place { FIRMWARE_NOWHERE, FIRMWARE_IN_KERNEL, FIRMWARE_IN_DRIVER, FIRMWARE_ON_NIC };

#define HEADER_FAULT                                                                    \
    "frames are dropped, as the NIC's program gives them no header of version 1; mend " \
    "hashing.program, and restart"

#define REASON_BYTES 128

/* The most that a port's driver takes. */
struct port_limits {
    uint16_t queues, mtu;
    bool needs_power_of_two; /* of queues */
};

struct port_status {
    uint8_t mac[6];
    uint16_t mtu;
    bool up, zero_copy, checksum_offload, tso, rss;
    uint8_t firmware;
    char firmware_fault[256]; /* why it was wanted and does not run */
    char why_no_zero_copy[REASON_BYTES], why_no_tso[REASON_BYTES];
    struct port_limits limits;
};

struct shared_state {
    alignas(CACHE_LINE) uint64_t epoch; /* advanced by the control plane: see thread_area.h */
    alignas(CACHE_LINE) uint32_t rescan_wanted; /* set when the index may differ from the events */
    struct child_status dataplane, control, handshake_service;
    struct port_status ports[PORTS_MAX];
    uint32_t link_changes; /* counts the times that any port has come up or gone down */
    uint32_t log_reopens;  /* counts the times that the access log was to be opened again */
    tick_t started;
    uint64_t cut_through_rate; /* bytes a second for each worker, as clients' traffic allows */
    bool on_hugepages;
    bool is_draining;       /* set by the operator */
    bool is_announced;      /* the beacon is up */
    bool has_opened_ports;  /* some data plane of this umbeld */
    bool reads_outstanding; /* a dead control plane's, which may yet land in the pages it pinned */
    bool wants_firmware;
    bool wants_handshakes;   /* some snapshot has used TLS */
    bool wants_field_tables; /* set by the first session that does: see rules/stored_head.h */
    bool hints_distrusted;   /* set by a worker that finds one wrong, and cleared by the operator */
    alignas(CACHE_LINE) uint32_t purges[16384]; /* see store_purge_stamp() */
    alignas(CACHE_LINE) uint64_t claims[65536]; /* see claim.h */
    alignas(CACHE_LINE) uint32_t purged[16384]; /* see store_was_purged() */
    struct prefix_purges prefix_purges;
    struct wakeups wakeups;
    struct prefetch_orders prefetch_orders;
    struct peering peering;
    struct community_shared community;
};

static inline bool has_firmware(const struct shared_state *shared) {
    for (size_t i = 0; i < PORTS_MAX; i++)
        if (shared->ports[i].firmware != FIRMWARE_NOWHERE)
            return true;
    return false;
}

/* One process's map of the arena. */
struct arena {
    struct arena_header *header;
    uint64_t *slots;
    char *heap;
    struct shared_state *shared;
    char *areas;
    uint8_t *digest_area;
    uint64_t *mirrors;
    struct snapshots *snapshots; /* from here on, mappings of their own: see mappings.h */
    struct site_slots *site_slots;
    struct tombstones *tombstones;
    struct health_table *health;
    struct handshake_rings *handshakes;
    struct trust_shared *trust;
    struct limits *limits;
    struct saved_ranks *ranks;
    struct disk_shared *disks;
    struct overlay_shared *overlay;
    struct transfer_table *transfers;
    struct pool_purges *pool_purges;
    size_t size, area_size, digest_area_bytes, mirror_bytes;
    uint64_t slot_count;
    uint32_t page_count, worker_count;
};

struct arena_shape {
    uint64_t heap_bytes;
    uint32_t worker_count;
    uint64_t digest_area_bytes, mirror_bytes;
};

struct arena_shape arena_shape_for(const struct settings *settings);
size_t arena_size(struct arena_shape shape);

/* Whether this release can read a store with this header, and if not, why. */
bool arena_readable(const struct arena_header *header, struct error *why);

/* Lays the arena over arena_size() bytes, which are either zeroed or hold a store of that size.
 * `seed` is used only for a new store. Call before either plane runs, and then store_upgrade(). */
void arena_attach(struct arena *arena, void *memory, struct arena_shape shape,
                  const struct seed *seed);

static inline uint32_t arena_thread_count(const struct arena *arena) {
    return arena->worker_count + 1;
}

static inline struct thread_area *arena_thread_area(const struct arena *arena, uint32_t number) {
    return (struct thread_area *)(arena->areas + number * arena->area_size);
}

static inline struct thread_area *arena_control_area(const struct arena *arena) {
    return arena_thread_area(arena, arena->worker_count);
}

/* Lets go of all that a thread area's dead owner pinned and held. Call before the new owner starts.
 */
void arena_reset_thread_area(const struct arena *arena, struct thread_area *area);

/* Disowns the last data plane's unfinished fills and resets every worker's thread area. */
void arena_begin_incarnation(const struct arena *arena);

/* Control plane only. Returns the new epoch. */
uint64_t arena_advance_epoch(const struct arena *arena);

/* Every worker has finished each burst that began before this epoch. */
uint64_t arena_epoch_seen_by_all(const struct arena *arena);

/* The sum over all thread areas. Thread: any. */
uint64_t arena_stat(const struct arena *arena, const struct stat_row *row);

#define ARENA_STAT(arena, name) \
    arena_stat(arena, &(struct stat_row){.offset = offsetof(struct stats, name)})
