#include "cache/purge/shared.h"

static struct worker_purges *own(const struct store_handle *store) {
    return &store->arena.pool_purges->workers[store->thread_number];
}

bool can_tell_pool(const struct store_handle *store, size_t bytes) {
    struct feed feed = FEED(own(store)->feed);
    return feed_end(feed) - load_acquire(&own(store)->taken) + bytes <= feed.size / 4 * 3;
}

void tell_pool(struct store_handle *store, const struct settings *settings,
               const struct purge_order *order) {
    struct feed feed = FEED(own(store)->feed);
    char room[PURGE_LINE_MAX];
    struct builder line = BUILDER_ON(room);
    if (!is_in_pool(settings))
        return;
    put_purge_line(&line, order);
    if (line.overflowed ||
        (order->kind == PURGE_INVALIDATE && !can_tell_pool(store, feed.size / 2)))
        store->area->stats.pool_purges_untold++;
    else
        feed_append(feed, built(&line));
}
