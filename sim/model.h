/* One simulated cache: the appliance's own ranking, and a capacity. Objects never expire. */
#pragma once

#include "cache/base/memory.h"
#include "cache/policy/ranking.h"
#include "sim/workload.h"

/* Must not be moved. */
struct model {
    struct ranking ranking;
    uint64_t overhead;           /* bytes that an object takes besides its own */
    struct resident **by_object; /* NULL where the object is not held */
    uint64_t known, known_capacity;
    /* Optional. Is told of each object that comes or goes. */
    void (*notice)(struct model *model, uint32_t object, bool present);
};

void model_init(struct model *model, const struct choice *choice, uint64_t overhead);
void model_destroy(struct model *model);

static inline bool model_has(const struct model *model, uint32_t object) {
    return object < model->known && model->by_object[object] != NULL;
}

/* Returns whether it was a hit. After a miss the object is stored, if it is no larger than the
 * cache. */
bool model_visit(struct model *model, const struct visit *visit);
