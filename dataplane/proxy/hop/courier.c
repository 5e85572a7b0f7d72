#include "dataplane/proxy/hop/courier.h"

#include "cache/rules/freshness.h"

enum progress { GOES_ON, ARRIVED_WHOLE, BROKE_OFF };

static void dial(struct courier *courier, tick_t idle_max) {
    struct origins *origins = courier->all->origins;
    struct task *task = &courier->timed.task;
    struct tcp_conn *conn = origins_take(origins, &courier->bay->holder, idle_max, task);
    courier->is_reused = conn != NULL;
    courier->is_sent = false;
    if (conn == NULL)
        conn = tcp_connect(origins->tcp, &courier->bay->holder, task, &(enum tcp_error){TCP_OK});
    courier->upstream = (struct upstream){.conn = conn};
}

static void note_head(struct bay *bay, const struct head *head) {
    struct builder out = BUILDER_ON(bay->head);
    put(&out, TEXT("HTTP/1.1 200 OK\r\n"));
    FIELD_EACH(field, &head->fields)
        if ((field.id == FIELD_ETAG || field.id == FIELD_LAST_MODIFIED) &&
            field.name.len + field.value.len + 4 <= out.capacity - out.len)
            put_field(&out, field.name, field.value);
    bay->head_len = (uint16_t)out.len;
    bay->age = age_field(&head->fields);
}

static enum progress read_head(struct courier *courier) {
    struct upstream *upstream = &courier->upstream;
    const struct head *head = &courier->answer.head;
    enum parse result = head_receive(&courier->answer, courier->all->head_buffers, upstream->conn);
    if (result != PARSE_DONE)
        return result == PARSE_REFUSED || tcp_drained(upstream->conn) ? BROKE_OFF : GOES_ON;
    note_head(courier->bay, head);
    upstream->answered = true;
    upstream->reusable = head->keep_alive;
    upstream->body = response_body(head, METHOD_GET);
    return head->status >= 200 ? ARRIVED_WHOLE : BROKE_OFF;
}

static enum progress read_body(struct courier *courier) {
    struct upstream *upstream = &courier->upstream;
    struct bay *bay = courier->bay;
    char *body = courier->all->view->arena.overlay->bodies[courier - courier->all->each];
    struct text bytes;
    enum inflow inflow;
    while ((inflow = body_peek(&upstream->body, upstream->conn, &bytes)) == INFLOW_BYTES) {
        if (bytes.len > SLICE_BYTES - bay->received)
            return BROKE_OFF;
        memcpy(body + bay->received, bytes.data, bytes.len);
        store_relaxed(&bay->received, bay->received + (uint32_t)bytes.len);
        body_consume(&upstream->body, upstream->conn, bytes.len);
        courier->progress_at = courier->timed.loop->now;
    }
    if (inflow == INFLOW_END)
        bay->status = courier->answer.head.status;
    return inflow == INFLOW_END ? ARRIVED_WHOLE : inflow == INFLOW_WAIT ? GOES_ON : BROKE_OFF;
}

static enum progress advance(struct courier *courier) {
    struct upstream *upstream = &courier->upstream;
    struct bay *bay = courier->bay;
    if (upstream->conn == NULL)
        return BROKE_OFF;
    if (!courier->is_sent && upstream->conn->state != TCP_OPEN)
        return upstream->conn->error == TCP_OK ? GOES_ON : BROKE_OFF;
    bay->rtt = (uint32_t)max_of(upstream->conn->rtt.least, 1);
    if (bay->request_len == 0) { /* the connection is kept for the trip that is likely to follow */
        upstream->answered = upstream->reusable = true;
        return ARRIVED_WHOLE;
    }
    if (!courier->is_sent &&
        !tcp_write(upstream->conn, (struct text){bay->request, bay->request_len}))
        return BROKE_OFF;
    courier->is_sent = true;
    enum progress head = upstream->answered ? ARRIVED_WHOLE : read_head(courier);
    return head == ARRIVED_WHOLE ? read_body(courier) : head;
}

static void finish(struct courier *courier) {
    upstream_release(&courier->upstream, courier->all->origins);
    head_reset(&courier->answer, courier->all->head_buffers, HEAD_RESPONSE);
    timed_task_cancel(&courier->timed);
    store_release(&courier->bay->state, BAY_DONE);
    courier->bay = NULL;
}

static void run(struct task *task) {
    struct courier *courier = CONTAINER_OF(task, struct courier, timed.task);
    struct loop *loop = courier->timed.loop;
    enum progress progress = load_relaxed(&courier->bay->cancelled) ? BROKE_OFF : advance(courier);
    if (progress == BROKE_OFF && courier->is_reused && courier->answer.len == 0 &&
        !load_relaxed(&courier->bay->cancelled)) { /* it was closed just as we used it */
        upstream_release(&courier->upstream, courier->all->origins);
        dial(courier, 0);
        progress = advance(courier);
    }
    tick_t give_up_at = courier->progress_at + courier->all->origins->settings->timeouts.peer;
    if (progress == GOES_ON && loop->now < give_up_at)
        timer_set(loop, &courier->timed.timer, give_up_at);
    else
        finish(courier);
}

static void start(struct couriers *couriers, struct courier *courier, struct bay *bay) {
    struct loop *loop = couriers->origins->tcp->loop;
    bay->incarnation = couriers->view->arena.header->incarnation;
    store_release(&bay->state, BAY_RUNNING);
    *courier = (struct courier){.all = couriers, .bay = bay, .progress_at = loop->now};
    timed_task_init(&courier->timed, loop, run);
    head_start(&courier->answer.head, HEAD_RESPONSE);
    /* A pooled connection would not show that the holder is still there. */
    dial(courier, bay->request_len == 0 ? 0 : UINT64_MAX);
    task_wake(loop, &courier->timed.task);
}

void couriers_follow(struct couriers *couriers) {
    struct overlay_board *board = couriers->view->arena.overlay;
    uint32_t changes = load_acquire(&board->bays_changed);
    if (likely(changes == couriers->changes_seen))
        return;
    couriers->changes_seen = changes;
    for (size_t i = 0; i < BAYS; i++) {
        struct courier *courier = &couriers->each[i];
        struct bay *bay = &board->bays[i];
        if (courier->bay != NULL && load_relaxed(&bay->cancelled))
            task_wake(courier->timed.loop, &courier->timed.task);
        else if (load_acquire(&bay->state) == BAY_ORDERED + couriers->view->lane_number)
            start(couriers, courier, bay);
    }
}
