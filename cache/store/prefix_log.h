/* A ring of the latest purges by prefix. A sweep removes only what is in the index, so a response
 * that was on its way is checked against this. Where the ring cannot tell, the URL counts as
 * covered. Thread: any. */
#pragma once

#include "cache/store/record.h"

void prefix_log_add(const struct arena *arena, const struct rules *rules, const struct url *prefix,
                    uint64_t namespace_id, wall_t now);

static inline uint32_t prefix_log_count(const struct arena *arena) {
    return load_acquire(&arena->shared->prefix_purges.count);
}

/* Whether a purge has covered the stored URL since the count was `count`, or since a time. */
bool prefix_log_covers(const struct arena *arena, uint32_t count, struct text url,
                       uint64_t namespace_id);
bool prefix_log_covers_since(const struct arena *arena, wall_t time, struct text url,
                             uint64_t namespace_id);
