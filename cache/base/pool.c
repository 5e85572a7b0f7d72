#include "cache/base/pool.h"

void pool_init(struct pool *pool, size_t item_size, uint32_t limit) {
    item_size = round_up(item_size, sizeof(void *));
    *pool = (struct pool){
        .items = memory_reserve(item_size * limit), .item_size = item_size, .limit = limit};
}

void pool_destroy(struct pool *pool) {
    ASAN_UNPOISON_MEMORY_REGION(pool->items, pool->item_size * pool->touched);
    memory_release(pool->items, pool->item_size * pool->limit);
}
