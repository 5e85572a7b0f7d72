/* Items by priority, lowest first. Of equals, the first is the one that was given it first. */
#pragma once

#include "cache/policy/policy.h"

/* Zeroed to begin with. */
struct heap {
    struct heap_slot {
        double priority;
        struct item *item;
    } * slots;
    uint64_t count, capacity, serial;
};

void heap_add(struct heap *heap, struct item *item, double priority);
/* For a heap whose owner numbers the items itself, and so decides the order of equals. */
void heap_insert(struct heap *heap, struct item *item, double priority, uint64_t serial);
void heap_change(struct heap *heap, struct item *item, double priority);
void heap_remove(struct heap *heap, const struct item *item);
void heap_release(struct heap *heap);

static inline double heap_priority(const struct heap *heap, const struct item *item) {
    return heap->slots[item->place].priority;
}

/* It must not be empty. */
static inline struct item *heap_first(const struct heap *heap) {
    return heap->slots[0].item;
}
