/* Least recently used: a use moves an item to the back of one queue, and the front is the victim.
 */
#pragma once

#include "cache/base/list.h"

struct lru {
    struct list queue;
};

static inline void lru_init(struct lru *lru) {
    list_init(&lru->queue);
}

/* For a new item and for a use alike. */
static inline void lru_touch(struct lru *lru, struct link *item) {
    list_move_to_end(&lru->queue, item);
}

static inline void lru_remove(struct link *item) {
    list_remove(item);
}

/* NULL if there is none. The caller then removes the item, or touches it to spare it. */
static inline struct link *lru_victim(const struct lru *lru) {
    return list_empty(&lru->queue) ? NULL : lru->queue.ends.next;
}
