/* The limit on cache memory that transfers keep from being evicted. The workers share it. Thread:
 * one worker. */
#pragma once

#include "dataplane/proxy/common/request.h"

void pinning_init(struct proxy *proxy);

/* Whether all workers together pin over half of the cache. */
bool pins_are_short(struct proxy *proxy);

/* Has stalled transfers give way while they pin more than the limit. */
void pins_win_back(struct proxy *proxy);

/* Whether a body that must be in memory all at once may be stored for the request, or read by it.
 * If not, it is relayed from the origin. */
bool may_pin_for_fill(const struct request *request, uint64_t bytes);
bool may_pin_for_hit(const struct request *request, uint64_t bytes);

static inline void request_set_pinned(struct request *request, uint64_t bytes) {
    surcharge_set(request->proxy->ledger, &request->pinned, &request->charge,
                  RESOURCE_pinned_memory, bytes);
}
