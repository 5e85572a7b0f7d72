#include "control/digest/shelf.h"

void shelf_init(struct shelf *shelf, const struct arena *arena) {
    struct peering *peering = &arena->board->peering;
    store_release(&peering->generation, peering->generation + 1);
    *shelf = (struct shelf){.arena = *arena, .usable_at = arena_advance_epoch(arena)};
}

struct bloom shelf_mask(const struct shelf *shelf, uint32_t peer) {
    union shelved place = shelf->arena.board->peering.masks[peer];
    return (struct bloom){shelf->arena.shelf + (uint64_t)place.line * CACHE_LINE, place.bits};
}

static uint64_t end_of(union shelved place) {
    return place.line + round_up(place.bits / 8, CACHE_LINE) / CACHE_LINE;
}

/* The first place from `wanted` on that overlaps none in use. There are few, so it just tries
 * again. */
static union shelved first_fit(const struct shelf *shelf, union shelved wanted) {
    for (uint32_t i = 0; i < PEERS_MAX + shelf->retired_count;) {
        union shelved used = i < PEERS_MAX ? shelf->arena.board->peering.masks[i]
                                           : shelf->retired[i - PEERS_MAX].place;
        bool overlaps = used.bits != 0 && used.line < end_of(wanted) && wanted.line < end_of(used);
        wanted.line = overlaps ? (uint32_t)end_of(used) : wanted.line;
        i = overlaps ? 0 : i + 1;
    }
    return wanted;
}

enum shelving shelf_put(struct shelf *shelf, uint32_t peer, struct bloom mask) {
    struct peering *peering = &shelf->arena.board->peering;
    uint64_t seen = arena_epoch_seen_by_all(&shelf->arena);
    for (uint32_t i = shelf->retired_count; i-- > 0;)
        if (shelf->retired[i].free_at <= seen)
            shelf->retired[i] = shelf->retired[--shelf->retired_count];
    union shelved old = peering->masks[peer],
                  place = first_fit(shelf, (union shelved){.bits = mask.bits});
    if (seen < shelf->usable_at || shelf->retired_count == RETIRED_MAX)
        return SHELF_BUSY;
    if (end_of(place) * CACHE_LINE > shelf->arena.shelf_bytes)
        return shelf->retired_count > 0 ? SHELF_BUSY : SHELF_FULL;
    if (mask.bits != 0)
        memcpy(shelf->arena.shelf + (uint64_t)place.line * CACHE_LINE, mask.mask, mask.bits / 8);
    store_release(&peering->masks[peer].word, place.word);
    store_release(&peering->generation, peering->generation + 1);
    if (old.bits != 0)
        shelf->retired[shelf->retired_count++] =
            (struct retired){old, arena_advance_epoch(&shelf->arena)};
    return SHELVED;
}
