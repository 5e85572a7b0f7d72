/* Invalidating a URL (RFC 9111, 4.4), here and in the pool. No call blocks. */
#pragma once

#include "cache/disk/site_purge.h"
#include "cache/purge/shared.h"

struct invalidated_url {
    const struct site *site; /* or NULL */
    const struct url *url;
    const struct fields *fields; /* of the request that caused it, or NULL */
};

/* Each adds to `receipt`. The first is for this node alone, and the second only for a worker. */
void invalidate_here(struct store_handle *store, const struct settings *settings,
                     struct invalidated_url target, wall_t now, struct receipt *receipt);
void invalidate_in_pool(struct store_handle *store, const struct settings *settings,
                        struct invalidated_url target, wall_t now, struct receipt *receipt);

/* Whether this thread's rings have room for all that an invalidation may need. */
static inline bool can_invalidate(const struct store_handle *store) {
    return can_purge(store) && can_purge_site(store, 1);
}

/* In every namespace, and in every form that the site with its host has. For this node alone. */
void invalidate_in_all(struct store_handle *store, const struct settings *settings,
                       const struct url *url, wall_t now, struct receipt *receipt);
