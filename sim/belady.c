#include "sim/belady.h"

#include "cache/base/memory.h"
#include "cache/policy/heap.h"

#include <stdlib.h>

bool future_add(struct future *future, const struct visit *visit) {
    if (future->count == FUTURE_REQUESTS_MAX)
        return false;
    MAKE_ROOM(future->requests, future->capacity, future->count + 1);
    MAKE_ROOM(future->last_request, future->object_capacity, visit->object + UINT64_C(1));
    if (visit->object < future->object_count)
        future->requests[future->last_request[visit->object]].next = (uint32_t)future->count;
    else
        future->object_count++;
    future->last_request[visit->object] = (uint32_t)future->count;
    future->requests[future->count++] =
        (struct foreseen){visit->fetch_time, visit->object, UINT32_MAX};
    return true;
}

struct outcome belady_run(const struct future *future, const struct workload *workload,
                          const struct choice *choice, uint64_t overhead) {
    /* The size of one that is not held is 0. */
    struct item *items = memory_zeroed(future->object_count, sizeof *items);
    struct heap heap = {0};
    struct outcome outcome = {0};
    uint64_t weight = 0;
    for (const struct foreseen *request = future->requests;
         request < future->requests + future->count; request++) {
        struct visit visit = {.size = workload->objects[request->object].size,
                              .fetch_time = request->fetch_time};
        struct item *item = &items[request->object], fetched = {.size = visit.size + overhead};
        outcome_count(&outcome, &visit, item->size != 0);
        if (item->size != 0) {
            heap_change(&heap, item, -(double)request->next);
        } else if (item_weight(&choice->tuning, &fetched) <= choice->capacity) {
            *item = fetched;
            weight += item_weight(&choice->tuning, item);
            heap_add(&heap, item, -(double)request->next);
        }
        while (weight > choice->capacity) {
            struct item *victim = heap_first(&heap);
            heap_remove(&heap, victim);
            weight -= item_weight(&choice->tuning, victim);
            victim->size = 0;
        }
    }
    heap_release(&heap);
    free(items);
    return outcome;
}
