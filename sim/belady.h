/* Belady's rule: evict what will be wanted again last. It is optimal where objects are of one size,
 * and a yardstick otherwise. It must know the future, so it keeps 16 bytes for each request. */
#pragma once

#include "cache/policy/choice.h"
#include "sim/outcome.h"

#define FUTURE_REQUESTS_MAX (UINT32_MAX - 1)

/* Zeroed to begin with. */
struct future {
    struct foreseen {
        tick_t fetch_time;
        uint32_t object, next; /* the place of the next request for it, or UINT32_MAX */
    } * requests;
    uint32_t *last_request; /* for each object */
    uint64_t count, capacity, object_count, object_capacity;
};

/* False past FUTURE_REQUESTS_MAX. */
bool future_add(struct future *future, const struct visit *visit);

struct outcome belady_run(const struct future *future, const struct workload *workload,
                          const struct choice *choice, uint64_t overhead);
