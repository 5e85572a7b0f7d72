#include "cache/policy/heap.h"

#include "cache/base/memory.h"

#include <stdlib.h>

/* Three slots in four are leaves, and a slot's children lie together. */
#define CHILDREN 4

static bool precedes(struct heap_slot a, struct heap_slot b) {
    return a.priority != b.priority ? a.priority < b.priority : a.item->serial < b.item->serial;
}

static void set(struct heap *heap, uint64_t place, struct heap_slot slot) {
    heap->slots[place] = slot;
    slot.item->place = place;
}

static uint64_t rise(struct heap *heap, uint64_t place, struct heap_slot slot) {
    for (uint64_t parent; place > 0; place = parent) {
        parent = (place - 1) / CHILDREN;
        if (!precedes(slot, heap->slots[parent]))
            break;
        set(heap, place, heap->slots[parent]);
    }
    return place;
}

static uint64_t sink(struct heap *heap, uint64_t place, struct heap_slot slot) {
    for (uint64_t least; (least = place * CHILDREN + 1) < heap->count; place = least) {
        uint64_t end = min_of(least + CHILDREN, heap->count);
        for (uint64_t child = least + 1; child < end; child++)
            if (precedes(heap->slots[child], heap->slots[least]))
                least = child;
        if (!precedes(heap->slots[least], slot))
            break;
        set(heap, place, heap->slots[least]);
    }
    return place;
}

/* Puts `slot` in the place of the one that is there. */
static void replace(struct heap *heap, uint64_t place, struct heap_slot slot) {
    bool only_sinks = slot.priority > heap->slots[place].priority;
    set(heap, sink(heap, only_sinks ? place : rise(heap, place, slot), slot), slot);
}

void heap_insert(struct heap *heap, struct item *item, double priority, uint64_t serial) {
    struct heap_slot slot = {priority, item};
    MAKE_ROOM(heap->slots, heap->capacity, heap->count + 1);
    item->serial = serial;
    set(heap, rise(heap, heap->count++, slot), slot);
}

void heap_add(struct heap *heap, struct item *item, double priority) {
    heap_insert(heap, item, priority, ++heap->serial);
}

void heap_change(struct heap *heap, struct item *item, double priority) {
    item->serial = ++heap->serial;
    replace(heap, item->place, (struct heap_slot){priority, item});
}

void heap_remove(struct heap *heap, const struct item *item) {
    if (item->place < --heap->count)
        replace(heap, item->place, heap->slots[heap->count]);
}

void heap_release(struct heap *heap) {
    free(heap->slots);
}
