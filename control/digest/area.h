/* Space in the arena's digest area for peers' masks. A mask is written where no worker looks, and
 * then published in one store. The one before it is reused only after every worker has begun a new
 * burst. */
#pragma once

#include "cache/arena/arena.h"

#define RETIRED_MAX (2 * PEERS_MAX)

struct digest_area {
    struct arena arena;
    uint32_t retired_count;
    struct retired {
        union digest_place place;
        uint64_t free_at; /* the epoch that every worker must have seen */
    } retired[RETIRED_MAX];
    uint64_t usable_at; /* likewise, for what our predecessor may have retired */
};

/* Takes over what an earlier control plane has published. */
void digest_area_init(struct digest_area *digest_area, const struct arena *arena);

/* `bits` is 0 if the peer has none. */
struct bloom digest_area_mask(const struct digest_area *digest_area, uint32_t peer);

enum digest_setup { DIGEST_STORED, DIGEST_AREA_BUSY /* try again shortly */, DIGEST_AREA_FULL };

/* Replaces the peer's mask by a copy of this one, or by none if it has no bits. */
enum digest_setup digest_area_put(struct digest_area *digest_area, uint32_t peer,
                                  struct bloom mask);
