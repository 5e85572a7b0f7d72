#include "control/http/transfer.h"

#include "cache/rules/fields.h"

static void tell_workers(const struct arena *arena) {
    store_release(&arena->transfers->changes, arena->transfers->changes + 1);
}

bool transfer_is_over(const struct arena *arena, const struct transfer_slot *slot) {
    uint32_t state = load_acquire(&slot->state);
    return state <= TRANSFER_DONE ||
           (state == TRANSFER_RUNNING &&
            slot->incarnation != load_acquire(&arena->header->incarnation));
}

void transfer_start(const struct arena *arena, struct transfer_slot *slot,
                    const struct transfer_order *order) {
    struct builder out = BUILDER_ON(slot->request);
    if (order->target.len > 0)
        put_format(&out,
                   "GET %.*s HTTP/1.1\r\nHost: %s\r\nCache-Control: only-if-cached\r\n%.*s"
                   "Connection: " NAMESPACE_FIELD "\r\n\r\n",
                   TEXT_ARGS(order->target), endpoint_name(&order->to).string,
                   TEXT_ARGS(order->fields));
    ASSERT(!out.overflowed);
    slot->request_len = (uint32_t)out.len;
    slot->to = order->to;
    slot->is_secure = order->is_secure;
    slot->patience = order->patience;
    slot->rtt = slot->received = slot->status = slot->head_len = 0;
    slot->cancelled = slot->was_tried = false;
    /* All requests to a node go to one worker, which can then reuse its connections. */
    store_release(&slot->state, TRANSFER_ORDERED + (uint32_t)(member_id(&order->to.address) %
                                                              arena->worker_count));
    tell_workers(arena);
}

void transfer_cancel(const struct arena *arena, struct transfer_slot *slot) {
    if (transfer_is_over(arena, slot))
        return;
    store_relaxed(&slot->cancelled, true);
    tell_workers(arena);
}
