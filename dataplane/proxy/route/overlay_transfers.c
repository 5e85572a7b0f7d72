#include "dataplane/proxy/route/overlay_transfers.h"

#include "cache/rules/freshness.h"
#include "cache/rules/stored_head.h"

enum progress { GOES_ON, ARRIVED_WHOLE, BROKE_OFF };

static void connect_to_holder(struct overlay_transfer *transfer, tick_t idle_max) {
    transfer->is_sent = false;
    upstream_open(&transfer->upstream, &transfer->bay->holder, idle_max, &transfer->timed.task);
}

static void note_head(struct bay *bay, const struct fields *response) {
    struct builder out = BUILDER_ON(bay->head);
    put_status_line(&out, 200, TEXT("OK"));
    FIELD_EACH(field, response)
        if ((field.id == FIELD_ETAG || field.id == FIELD_LAST_MODIFIED) &&
            field.name.len + field.value.len + 4 <= out.capacity - out.len)
            put_field(&out, field.name, field.value);
    bay->head_len = (uint16_t)out.len;
    bay->age = age_field(response);
}

static enum progress read_body(struct overlay_transfer *transfer) {
    const struct http_response *response = upstream_response(&transfer->upstream);
    struct stream *stream = upstream_bodies(&transfer->upstream);
    struct overlay_board *board = transfer->all->backends->proxy->view->arena.overlay;
    struct bay *bay = transfer->bay;
    char *body = board->bodies[transfer - transfer->all->each];
    struct text bytes;
    enum inflow inflow;
    if (bay->received == 0)
        note_head(bay, response->fields);
    while ((inflow = stream_peek(stream, &bytes)) == INFLOW_BYTES) {
        if (bytes.len > SLICE_BYTES - bay->received)
            return BROKE_OFF;
        memcpy(body + bay->received, bytes.data, bytes.len);
        store_relaxed(&bay->received, bay->received + (uint32_t)bytes.len);
        stream_consume(stream, bytes.len);
        transfer->progress_at = transfer->timed.loop->now;
    }
    if (inflow == INFLOW_END)
        bay->status = response->status;
    return inflow == INFLOW_END ? ARRIVED_WHOLE : inflow == INFLOW_WAIT ? GOES_ON : BROKE_OFF;
}

static enum progress advance(struct overlay_transfer *transfer) {
    struct upstream *upstream = &transfer->upstream;
    struct transport transport = upstream_transport(upstream);
    struct bay *bay = transfer->bay;
    if (!transport_exists(transport))
        return BROKE_OFF;
    if (!transfer->is_sent && !transport_is_open(transport))
        return transport_error(transport) == TRANSPORT_OK ? GOES_ON : BROKE_OFF;
    bay->rtt = (uint32_t)max_of(transport_rtt(transport)->least, 1);
    if (bay->request_len ==
        0) { /* the connection is kept for the request that is likely to follow */
        upstream_release_unused(upstream);
        return ARRIVED_WHOLE;
    }
    if (!transfer->is_sent &&
        !upstream_send_written(upstream, (struct text){bay->request, bay->request_len}))
        return BROKE_OFF;
    transfer->is_sent = true;
    enum reception reception = upstream_receive(upstream);
    if (reception == RECEIVED_FINAL && upstream_response(upstream)->status >= 200)
        return read_body(transfer);
    return reception == RECEIVED_NOTHING ? GOES_ON : BROKE_OFF;
}

static void finish(struct overlay_transfer *transfer) {
    upstream_destroy(&transfer->upstream);
    timed_task_cancel(&transfer->timed);
    store_release(&transfer->bay->state, BAY_DONE);
    transfer->bay = NULL;
}

static void run(struct task *task) {
    struct overlay_transfer *transfer = CONTAINER_OF(task, struct overlay_transfer, timed.task);
    struct upstream *upstream = &transfer->upstream;
    const struct proxy *proxy = transfer->all->backends->proxy;
    bool is_cancelled = load_relaxed(&transfer->bay->cancelled);
    enum progress progress = is_cancelled ? BROKE_OFF : advance(transfer);
    if (progress == BROKE_OFF && !is_cancelled && upstream->is_reused &&
        upstream_is_silent(upstream)) { /* it was closed just as we used it */
        upstream_release(upstream);
        connect_to_holder(transfer, 0);
        progress = advance(transfer);
    }
    tick_t give_up_at = transfer->progress_at + proxy->settings->timeouts.peer;
    if (progress == GOES_ON && proxy->loop->now < give_up_at)
        timer_set(proxy->loop, &transfer->timed.timer, give_up_at);
    else
        finish(transfer);
}

static void start(struct overlay_transfers *all, struct overlay_transfer *transfer,
                  struct bay *bay) {
    const struct proxy *proxy = all->backends->proxy;
    bay->incarnation = proxy->view->arena.header->incarnation;
    store_release(&bay->state, BAY_RUNNING);
    *transfer = (struct overlay_transfer){.all = all, .bay = bay, .progress_at = proxy->loop->now};
    timed_task_init(&transfer->timed, proxy->loop, run);
    upstream_init(&transfer->upstream, all->backends);
    /* A pooled connection would not show that the holder is still there. */
    connect_to_holder(transfer, bay->request_len == 0 ? 0 : UINT64_MAX);
    task_wake(proxy->loop, &transfer->timed.task);
}

void overlay_transfers_follow(struct overlay_transfers *transfers) {
    const struct view *view = transfers->backends->proxy->view;
    struct overlay_board *board = view->arena.overlay;
    uint32_t changes = load_acquire(&board->bays_changed);
    if (likely(changes == transfers->changes_seen))
        return;
    transfers->changes_seen = changes;
    for (size_t i = 0; i < BAYS; i++) {
        struct overlay_transfer *transfer = &transfers->each[i];
        struct bay *bay = &board->bays[i];
        if (transfer->bay != NULL && load_relaxed(&bay->cancelled))
            task_wake(transfer->timed.loop, &transfer->timed.task);
        else if (load_acquire(&bay->state) == BAY_ORDERED + view->lane_number)
            start(transfers, transfer, bay);
    }
}
