/* A transfer that is moving is never ended for the sake of the cache, as relaying serves whoever
 * finds no room. So only those that have stalled are displaced. */
#include "dataplane/proxy/common/pinning.h"

#define OTHERS_READ_EVERY (5 * MILLISECOND)
#define EVICTIONS_AT_ONCE 16

static uint64_t limit_of(const struct proxy *proxy) {
    return proxy->ledger->accounts[RESOURCE_pinned_memory].limit;
}

static uint64_t shortage_mark(const struct proxy *proxy) {
    return limit_of(proxy) / 4 * 3;
}

void pinning_init(struct proxy *proxy) {
    const struct arena *arena = &proxy->store->arena;
    uint64_t limit = arena->header->heap_bytes / 3 * 2;
    ledger_set_limit(proxy->ledger, RESOURCE_pinned_memory, limit, limit / 8 / arena->worker_count);
}

static uint64_t pinned_by_all(struct proxy *proxy) {
    const struct arena *arena = &proxy->store->arena;
    if (proxy->loop->now >= proxy->others_pins.read_at + OTHERS_READ_EVERY) {
        proxy->others_pins.read_at = proxy->loop->now;
        proxy->others_pins.bytes = 0;
        for (uint32_t i = 0; i < arena->worker_count; i++)
            if (i != proxy->store->thread_number)
                proxy->others_pins.bytes +=
                    load_relaxed(&arena_thread_area(arena, i)->ledger.pinned_bytes);
    }
    return proxy->others_pins.bytes + proxy->ledger->accounts[RESOURCE_pinned_memory].held;
}

bool pins_are_short(struct proxy *proxy) {
    return pinned_by_all(proxy) > shortage_mark(proxy);
}

/* Returns how much it has won. */
static uint64_t win_back(struct proxy *proxy, uint64_t wanted) {
    uint64_t won = 0, more = 1;
    for (unsigned i = 0; i < EVICTIONS_AT_ONCE && won < wanted && more > 0; i++)
        won += more = evict_stalled(proxy->ledger, RESOURCE_pinned_memory);
    return won;
}

void pins_win_back(struct proxy *proxy) {
    win_back(proxy, excess(pinned_by_all(proxy), limit_of(proxy)));
}

/* Beyond the shortage mark, all may pin up to `most` or, for a client that is over its share, up to
 * `most_if_over`. While little is pinned, any one body fits. */
static bool may_pin(const struct request *request, uint64_t bytes, uint64_t most,
                    uint64_t most_if_over) {
    struct proxy *proxy = request->proxy;
    uint64_t pinned = excess(pinned_by_all(proxy), surcharge_amount(request->pinned));
    if (likely(pinned + bytes <= shortage_mark(proxy)) || pinned <= limit_of(proxy) / 8)
        return true;
    if (is_over_share(proxy->ledger, RESOURCE_pinned_memory, CLIENT_SIDE,
                      request->charge.payer.on[CLIENT_SIDE]))
        most = most_if_over;
    else if (pinned + bytes > most)
        pinned = excess(pinned, win_back(proxy, pinned + bytes - most));
    proxy->ledger->area->refusals[RESOURCE_pinned_memory] += pinned + bytes > most;
    return pinned + bytes <= most;
}

/* A small body is usually gone again in a moment. */
bool may_pin_for_fill(const struct request *request, uint64_t bytes) {
    uint64_t limit = limit_of(request->proxy);
    return bytes <= SLICE_BYTES ? may_pin(request, bytes, UINT64_MAX, limit)
                                : may_pin(request, bytes, limit, 0);
}

bool may_pin_for_hit(const struct request *request, uint64_t bytes) {
    return may_pin(request, bytes, UINT64_MAX, limit_of(request->proxy));
}
