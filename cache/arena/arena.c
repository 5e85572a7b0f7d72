#include "cache/arena/arena.h"

#include "cache/arena/limits.h"
#define HEADER_BYTES (4 * KIB)

struct layout {
    size_t heap_at, shared_at, areas_at, area_size, digest_area_at, mirrors_at, size;
};

static struct layout lay_out(struct arena_shape shape) {
    struct layout layout;
    size_t index_bytes = (shape.heap_bytes / HEAP_BYTES_PER_SLOT + INDEX_WINDOW) * sizeof(uint64_t);
    size_t pin_bytes = shape.heap_bytes / PAGE_BYTES * sizeof(uint32_t);
    layout.heap_at = round_up(HEADER_BYTES + index_bytes, PAGE_BYTES);
    layout.shared_at = layout.heap_at + shape.heap_bytes;
    layout.areas_at = layout.shared_at + round_up(sizeof(struct shared_state), HEADER_BYTES);
    layout.area_size = round_up(sizeof(struct thread_area) + pin_bytes, HEADER_BYTES);
    layout.digest_area_at = layout.areas_at + (shape.worker_count + 1) * layout.area_size;
    layout.mirrors_at = round_up(layout.digest_area_at + shape.digest_area_bytes, HEADER_BYTES);
    layout.size = round_up(layout.mirrors_at + shape.mirror_bytes, ARENA_ALIGNMENT);
    return layout;
}

static uint64_t digest_area_bytes(const struct settings *settings) {
    if (settings->digest.memory != 0)
        return settings->digest.memory;
    return settings->peers.count > 0
               ? clamp(settings->cache.memory / 128, 64 * MIB, DIGEST_AREA_BYTES_MAX)
               : 4 * MIB;
}

static uint64_t mirror_bytes(const struct settings *settings) {
    if (settings->community.memory != 0)
        return settings->community.memory;
    return settings->trust.identity[0] != '\0'
               ? clamp(settings->cache.memory / 32, 32 * MIB, MIRROR_BYTES_MAX)
               : 2 * MIB;
}

struct arena_shape arena_shape_for(const struct settings *settings) {
    return (struct arena_shape){settings->cache.memory, settings->workers.cores.count,
                                digest_area_bytes(settings), mirror_bytes(settings)};
}

size_t arena_size(struct arena_shape shape) {
    return lay_out(shape).size;
}

static bool has_magic(const struct arena_header *header) {
    return memcmp(header->magic, ARENA_MAGIC, sizeof header->magic) == 0;
}

bool arena_readable(const struct arena_header *header, struct error *why) {
    if (!has_magic(header))
        return fail(why, "it is not an Umbel arena");
    if (header->version < 1 || header->version > ARENA_VERSION)
        return fail(why, "its format is version %u, and this release reads up to version %u",
                    header->version, ARENA_VERSION);
    return true;
}

void arena_attach(struct arena *arena, void *memory, struct arena_shape shape,
                  const struct seed *seed) {
    struct layout layout = lay_out(shape);
    char *base = memory;
    *arena = (struct arena){
        .header = memory,
        .slots = (uint64_t *)(base + HEADER_BYTES),
        .heap = base + layout.heap_at,
        .shared = (struct shared_state *)(base + layout.shared_at),
        .areas = base + layout.areas_at,
        .digest_area = (uint8_t *)base + layout.digest_area_at,
        .mirrors = (uint64_t *)(base + layout.mirrors_at),
        .size = layout.size,
        .digest_area_bytes = shape.digest_area_bytes,
        .mirror_bytes = shape.mirror_bytes,
        .area_size = layout.area_size,
        .slot_count = shape.heap_bytes / HEAP_BYTES_PER_SLOT,
        .page_count = (uint32_t)(shape.heap_bytes / PAGE_BYTES),
        .worker_count = shape.worker_count,
    };
    if (has_magic(arena->header)) {
        memset(arena->shared, 0, layout.size - layout.shared_at);
        arena->header
            ->incarnation++; /* as the thread areas name their bodies from the start again */
    } else {
        *arena->header = (struct arena_header){.magic = ARENA_MAGIC,
                                               .version = ARENA_VERSION,
                                               .heap_bytes = shape.heap_bytes,
                                               .seed = *seed};
    }
}

void arena_reset_thread_area(const struct arena *arena, struct thread_area *area) {
    /* First, as the pins may be all that protects a record that was never reported. */
    store_release(&arena->shared->rescan_wanted, true);
    full_fence();
    memset(area->holds, 0, sizeof area->holds);
    memset(area->snapshot_users, 0, sizeof area->snapshot_users);
    if (area != arena_control_area(arena) || !arena->shared->reads_outstanding)
        memset(area->pins, 0, arena->page_count * sizeof *area->pins);
}

void arena_begin_incarnation(const struct arena *arena) {
    store_release(&arena->header->incarnation, arena->header->incarnation + 1);
    memset(arena->shared->claims, 0, sizeof arena->shared->claims);
    limits_reset(arena->limits);
    for (uint32_t i = 0; i < arena->worker_count; i++)
        arena_reset_thread_area(arena, arena_thread_area(arena, i));
}

uint64_t arena_advance_epoch(const struct arena *arena) {
    store_release(&arena->shared->epoch, arena->shared->epoch + 1);
    return arena->shared->epoch;
}

uint64_t arena_epoch_seen_by_all(const struct arena *arena) {
    uint64_t epoch = UINT64_MAX;
    for (uint32_t i = 0; i < arena->worker_count; i++)
        epoch = min_of(epoch, load_acquire(&arena_thread_area(arena, i)->seen_epoch));
    return epoch;
}

uint64_t arena_stat(const struct arena *arena, const struct stat_row *row) {
    uint64_t total = 0;
    for (uint32_t i = 0; i < arena_thread_count(arena); i++)
        total += stat_value(&arena_thread_area(arena, i)->stats, row);
    return total;
}
