#include "dataplane/proxy/backend/transfers.h"

#include "cache/rules/freshness.h"
#include "cache/rules/stored_head.h"

enum progress { GOES_ON, ARRIVED_WHOLE, BROKE_OFF };

static void connect_to_node(struct running_transfer *transfer, tick_t idle_max) {
    transfer->is_sent = false;
    upstream_open(&transfer->upstream, &transfer->slot->to,
                  NODE_SECURITY(transfer->slot->is_secure), idle_max, &transfer->timed.task);
}

static void note_head(struct transfer_slot *slot, const struct fields *response) {
    struct builder out = BUILDER_ON(slot->head);
    put_status_line(&out, 200, TEXT("OK"));
    FIELD_EACH(field, response)
        if ((field.id == FIELD_ETAG || field.id == FIELD_LAST_MODIFIED) &&
            field.name.len + field.value.len + 4 <= out.capacity - out.len)
            put_field(&out, field.name, field.value);
    slot->head_len = (uint16_t)out.len;
    slot->age = age_field(response);
}

static enum progress read_body(struct running_transfer *transfer) {
    const struct http_response *response = upstream_response(&transfer->upstream);
    struct stream *stream = upstream_bodies(&transfer->upstream);
    struct transfer_table *shared = transfer->all->backends->proxy->store->arena.transfers;
    struct transfer_slot *slot = transfer->slot;
    char *body = shared->bodies[transfer - transfer->all->each];
    struct text bytes;
    enum inflow inflow;
    if (slot->received == 0)
        note_head(slot, response->fields);
    while ((inflow = stream_peek(stream, &bytes)) == INFLOW_BYTES) {
        if (bytes.len > TRANSFER_BODY_MAX - slot->received)
            return BROKE_OFF;
        memcpy(body + slot->received, bytes.data, bytes.len);
        store_relaxed(&slot->received, slot->received + (uint32_t)bytes.len);
        stream_consume(stream, bytes.len);
        transfer->progress_at = transfer->timed.loop->now;
    }
    if (inflow == INFLOW_END)
        slot->status = response->status;
    return inflow == INFLOW_END ? ARRIVED_WHOLE : inflow == INFLOW_WAIT ? GOES_ON : BROKE_OFF;
}

static enum progress advance(struct running_transfer *transfer) {
    struct upstream *upstream = &transfer->upstream;
    struct transport transport = upstream_transport(upstream);
    struct transfer_slot *slot = transfer->slot;
    if (!transport_exists(transport))
        return BROKE_OFF;
    slot->was_tried = true;
    slot->rtt = (uint32_t)transport_rtt(transport)->least; /* though TLS may yet fail */
    if (!transfer->is_sent && !transport_is_open(transport))
        return transport_error(transport) == TRANSPORT_OK ? GOES_ON : BROKE_OFF;
    slot->rtt = (uint32_t)max_of(transport_rtt(transport)->least, 1);
    if (slot->request_len ==
        0) { /* the connection is kept for the request that is likely to follow */
        upstream_release_unused(upstream);
        return ARRIVED_WHOLE;
    }
    if (!transfer->is_sent &&
        !upstream_send_written(upstream, (struct text){slot->request, slot->request_len}))
        return BROKE_OFF;
    transfer->is_sent = true;
    enum reception reception = upstream_receive(upstream);
    if (reception == RECEIVED_FINAL && upstream_response(upstream)->status >= 200)
        return read_body(transfer);
    return reception == RECEIVED_NOTHING ? GOES_ON : BROKE_OFF;
}

static void finish(struct running_transfer *transfer) {
    upstream_destroy(&transfer->upstream);
    timed_task_cancel(&transfer->timed);
    store_release(&transfer->slot->state, TRANSFER_DONE);
    transfer->slot = NULL;
}

static void run(struct task *task) {
    struct running_transfer *transfer = CONTAINER_OF(task, struct running_transfer, timed.task);
    struct upstream *upstream = &transfer->upstream;
    const struct proxy *proxy = transfer->all->backends->proxy;
    bool is_cancelled = load_relaxed(&transfer->slot->cancelled);
    enum progress progress = is_cancelled ? BROKE_OFF : advance(transfer);
    if (progress == BROKE_OFF && !is_cancelled && upstream->is_reused &&
        upstream_is_silent(upstream)) { /* it was closed just as we used it */
        upstream_release(upstream);
        connect_to_node(transfer, 0);
        progress = advance(transfer);
    }
    tick_t give_up_at = transfer->progress_at + transfer->slot->patience;
    if (progress == GOES_ON && proxy->loop->now < give_up_at)
        timer_set(proxy->loop, &transfer->timed.timer, give_up_at);
    else
        finish(transfer);
}

static void start(struct transfers *all, struct running_transfer *transfer,
                  struct transfer_slot *slot) {
    const struct proxy *proxy = all->backends->proxy;
    slot->incarnation = proxy->store->arena.header->incarnation;
    store_release(&slot->state, TRANSFER_RUNNING);
    if (slot->is_secure && !secure_has_identity(proxy->transports)) {
        store_release(&slot->state, TRANSFER_DONE);
        return;
    }
    *transfer =
        (struct running_transfer){.all = all, .slot = slot, .progress_at = proxy->loop->now};
    timed_task_init(&transfer->timed, proxy->loop, run);
    upstream_init(&transfer->upstream, all->backends, NULL);
    /* A pooled connection would not show that the node is still there. */
    connect_to_node(transfer, slot->request_len == 0 ? 0 : UINT64_MAX);
    task_wake(proxy->loop, &transfer->timed.task);
}

void transfers_follow(struct transfers *transfers) {
    const struct store_handle *store = transfers->backends->proxy->store;
    struct transfer_table *shared = store->arena.transfers;
    uint32_t changes = load_acquire(&shared->changes);
    if (likely(changes == transfers->changes_seen))
        return;
    transfers->changes_seen = changes;
    for (size_t i = 0; i < TRANSFER_SLOTS; i++) {
        struct running_transfer *transfer = &transfers->each[i];
        struct transfer_slot *slot = &shared->slots[i];
        if (transfer->slot != NULL && load_relaxed(&slot->cancelled))
            task_wake(transfer->timed.loop, &transfer->timed.task);
        else if (load_acquire(&slot->state) == TRANSFER_ORDERED + store->thread_number)
            start(transfers, transfer, slot);
    }
}
