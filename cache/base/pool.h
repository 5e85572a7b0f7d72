/* A bounded supply of equal items, for one thread. Memory is reserved at start-up and backed by
 * the kernel when first used, so a generous limit costs nothing until it is needed. */
#pragma once

#include "cache/base/memory.h"

#include <sanitizer/asan_interface.h>

struct pool {
    char *items;
    void *released; /* chained through each item's first word */
    size_t item_size;
    uint32_t limit, touched, used;
};

void pool_init(struct pool *pool, size_t item_size, uint32_t limit);
void pool_destroy(struct pool *pool);

static inline uint32_t pool_available(const struct pool *pool) {
    return pool->limit - pool->used;
}

/* An item with arbitrary contents, or NULL at the limit. */
static inline void *pool_take(struct pool *pool) {
    if (unlikely(pool->used == pool->limit))
        return NULL;
    pool->used++;
    void *item = pool->released;
    if (item == NULL)
        return pool->items + pool->touched++ * pool->item_size;
    ASAN_UNPOISON_MEMORY_REGION(item, pool->item_size);
    pool->released = *(void **)item;
    prefetch(pool->released);
    return item;
}

static inline void pool_give(struct pool *pool, void *item) {
    *(void **)item = pool->released;
    pool->released = item;
    pool->used--;
    ASAN_POISON_MEMORY_REGION(item, pool->item_size);
}
