#include "cache/arena/arena.h"

#define HEADER_BYTES (4 * KIB)

struct layout {
    size_t heap_at, board_at, lanes_at, lane_size, shelf_at, mirrors_at, size;
};

static struct layout lay_out(struct arena_shape shape) {
    struct layout layout;
    size_t index_bytes = (shape.heap_bytes / HEAP_BYTES_PER_SLOT + INDEX_WINDOW) * sizeof(uint64_t);
    size_t pin_bytes = shape.heap_bytes / PAGE_BYTES * sizeof(uint32_t);
    layout.heap_at = round_up(HEADER_BYTES + index_bytes, PAGE_BYTES);
    layout.board_at = layout.heap_at + shape.heap_bytes;
    layout.lanes_at = layout.board_at + round_up(sizeof(struct board), HEADER_BYTES);
    layout.lane_size = round_up(sizeof(struct lane) + pin_bytes, HEADER_BYTES);
    layout.shelf_at = layout.lanes_at + (shape.worker_count + 1) * layout.lane_size;
    layout.mirrors_at = round_up(layout.shelf_at + shape.shelf_bytes, HEADER_BYTES);
    layout.size = round_up(layout.mirrors_at + shape.mirror_bytes, ARENA_ALIGNMENT);
    return layout;
}

static uint64_t shelf_bytes(const struct settings *settings) {
    if (settings->digest.memory != 0)
        return settings->digest.memory;
    return settings->peers.count > 0
               ? clamp(settings->cache.memory / 128, 64 * MIB, SHELF_BYTES_MAX)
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
                                shelf_bytes(settings), mirror_bytes(settings)};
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
        .board = (struct board *)(base + layout.board_at),
        .lanes = base + layout.lanes_at,
        .shelf = (uint8_t *)base + layout.shelf_at,
        .mirrors = (uint64_t *)(base + layout.mirrors_at),
        .size = layout.size,
        .shelf_bytes = shape.shelf_bytes,
        .mirror_bytes = shape.mirror_bytes,
        .lane_size = layout.lane_size,
        .slot_count = shape.heap_bytes / HEAP_BYTES_PER_SLOT,
        .page_count = (uint32_t)(shape.heap_bytes / PAGE_BYTES),
        .worker_count = shape.worker_count,
    };
    if (has_magic(arena->header)) {
        memset(arena->board, 0, layout.size - layout.board_at);
        arena->header->incarnation++; /* as the lanes name their bodies from the start again */
    } else {
        *arena->header = (struct arena_header){.magic = ARENA_MAGIC,
                                               .version = ARENA_VERSION,
                                               .heap_bytes = shape.heap_bytes,
                                               .seed = *seed};
    }
}

void arena_reset_lane(const struct arena *arena, struct lane *lane) {
    /* First, as the pins may be all that protects a record that was never reported. */
    store_release(&arena->board->survey_wanted, true);
    full_fence();
    memset(lane->holds, 0, sizeof lane->holds);
    memset(lane->snapshot_users, 0, sizeof lane->snapshot_users);
    if (lane != arena_control_lane(arena) || !arena->board->reads_outstanding)
        memset(lane->pins, 0, arena->page_count * sizeof *lane->pins);
}

void arena_begin_incarnation(const struct arena *arena) {
    store_release(&arena->header->incarnation, arena->header->incarnation + 1);
    memset(arena->board->claims, 0, sizeof arena->board->claims);
    for (uint32_t i = 0; i < arena->worker_count; i++)
        arena_reset_lane(arena, arena_lane(arena, i));
}

uint64_t arena_advance_epoch(const struct arena *arena) {
    store_release(&arena->board->epoch, arena->board->epoch + 1);
    return arena->board->epoch;
}

uint64_t arena_epoch_seen_by_all(const struct arena *arena) {
    uint64_t epoch = UINT64_MAX;
    for (uint32_t i = 0; i < arena->worker_count; i++)
        epoch = min_of(epoch, load_acquire(&arena_lane(arena, i)->seen_epoch));
    return epoch;
}

uint64_t arena_stat(const struct arena *arena, const struct stat_row *row) {
    uint64_t total = 0;
    for (uint32_t i = 0; i < arena_lane_count(arena); i++)
        total += stat_value(&arena_lane(arena, i)->stats, row);
    return total;
}
