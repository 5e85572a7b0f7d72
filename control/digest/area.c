#include "control/digest/area.h"

void digest_area_init(struct digest_area *digest_area, const struct arena *arena) {
    struct peering *peering = &arena->shared->peering;
    store_release(&peering->generation, peering->generation + 1);
    *digest_area = (struct digest_area){.arena = *arena, .usable_at = arena_advance_epoch(arena)};
}

struct bloom digest_area_mask(const struct digest_area *digest_area, uint32_t peer) {
    union digest_place place = digest_area->arena.shared->peering.masks[peer];
    return (struct bloom){digest_area->arena.digest_area + (uint64_t)place.line * CACHE_LINE,
                          place.bits};
}

static uint64_t end_of(union digest_place place) {
    return place.line + round_up(place.bits / 8, CACHE_LINE) / CACHE_LINE;
}

/* The first place from `wanted` on that overlaps none in use. There are few, so it just tries
 * again. */
static union digest_place first_fit(const struct digest_area *digest_area,
                                    union digest_place wanted) {
    for (uint32_t i = 0; i < PEERS_MAX + digest_area->retired_count;) {
        union digest_place used = i < PEERS_MAX ? digest_area->arena.shared->peering.masks[i]
                                                : digest_area->retired[i - PEERS_MAX].place;
        bool overlaps = used.bits != 0 && used.line < end_of(wanted) && wanted.line < end_of(used);
        wanted.line = overlaps ? (uint32_t)end_of(used) : wanted.line;
        i = overlaps ? 0 : i + 1;
    }
    return wanted;
}

enum digest_setup digest_area_put(struct digest_area *digest_area, uint32_t peer,
                                  struct bloom mask) {
    struct peering *peering = &digest_area->arena.shared->peering;
    uint64_t seen = arena_epoch_seen_by_all(&digest_area->arena);
    for (uint32_t i = digest_area->retired_count; i-- > 0;)
        if (digest_area->retired[i].free_at <= seen)
            digest_area->retired[i] = digest_area->retired[--digest_area->retired_count];
    union digest_place old = peering->masks[peer],
                       place = first_fit(digest_area, (union digest_place){.bits = mask.bits});
    if (seen < digest_area->usable_at || digest_area->retired_count == RETIRED_MAX)
        return DIGEST_AREA_BUSY;
    if (end_of(place) * CACHE_LINE > digest_area->arena.digest_area_bytes)
        return digest_area->retired_count > 0 ? DIGEST_AREA_BUSY : DIGEST_AREA_FULL;
    if (mask.bits != 0)
        memcpy(digest_area->arena.digest_area + (uint64_t)place.line * CACHE_LINE, mask.mask,
               mask.bits / 8);
    store_release(&peering->masks[peer].word, place.word);
    store_release(&peering->generation, peering->generation + 1);
    if (old.bits != 0)
        digest_area->retired[digest_area->retired_count++] =
            (struct retired){old, arena_advance_epoch(&digest_area->arena)};
    return DIGEST_STORED;
}
