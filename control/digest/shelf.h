/* Space on the arena's shelf for peers' masks. A mask is written where no worker looks, and then
 * published in one store. The one before it is reused only after every worker has begun a new
 * burst. */
#pragma once

#include "cache/arena/arena.h"

#define RETIRED_MAX (2 * PEERS_MAX)

struct shelf {
    struct arena arena;
    uint32_t retired_count;
    struct retired {
        union shelved place;
        uint64_t free_at; /* the epoch that every worker must have seen */
    } retired[RETIRED_MAX];
    uint64_t usable_at; /* likewise, for what our predecessor may have retired */
};

/* Takes over what an earlier control plane has published. */
void shelf_init(struct shelf *shelf, const struct arena *arena);

/* `bits` is 0 if the peer has none. */
struct bloom shelf_mask(const struct shelf *shelf, uint32_t peer);

enum shelving { SHELVED, SHELF_BUSY /* try again shortly */, SHELF_FULL };

/* Replaces the peer's mask by a copy of this one, or by none if it has no bits. */
enum shelving shelf_put(struct shelf *shelf, uint32_t peer, struct bloom mask);
