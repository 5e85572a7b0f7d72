#include "control/overlay/holder_requests.h"

#include "cache/rules/fields.h"
#include "control/overlay/holders.h"
#include "control/overlay/overlay_state.h"

#include <inttypes.h>

#define PROBES_MAX (TRANSFER_SLOTS / 2)
#define ABSENT_FOR (10 * SECOND)
#define HEDGE_DELAY_MIN (250 * MILLISECOND)

static void tell_workers(struct overlay *overlay) {
    store_release(&overlay->shared->transfers_changed, overlay->shared->transfers_changed + 1);
}

static bool is_disowned(const struct overlay *overlay, const struct transfer_slot *transfer) {
    return load_acquire(&transfer->state) == TRANSFER_RUNNING &&
           transfer->incarnation !=
               load_acquire(&overlay->reclaimer->store.arena.header->incarnation);
}

void holder_requests_init(struct overlay *overlay) {
    list_init(&overlay->requests.probes);
    for (size_t i = 0; i < TRANSFER_SLOTS; i++) {
        overlay->requests.each[i].transfer = &overlay->shared->transfer_slots[i];
        if (load_acquire(&overlay->shared->transfer_slots[i].state) > TRANSFER_DONE)
            store_relaxed(&overlay->shared->transfer_slots[i].cancelled, true);
    }
    tell_workers(overlay);
}

/* Takes the lowest free transfer slot, so that few transfer slots ever need memory. */
static struct holder_request *unused_request(struct overlay *overlay) {
    for (struct holder_request *request = overlay->requests.each;
         request < overlay->requests.each + TRANSFER_SLOTS; request++)
        if (request->holder == NULL && (load_acquire(&request->transfer->state) <= TRANSFER_DONE ||
                                        is_disowned(overlay, request->transfer)))
            return request;
    return NULL;
}

void put_namespace_field(struct builder *fields, uint64_t namespace_id) {
    put_format(fields, NAMESPACE_FIELD ": %" PRIu64 "\r\n", namespace_id);
}

struct holder_request *holder_request_begin(struct overlay *overlay, struct list *owner,
                                            struct holder *holder, struct text target,
                                            struct text fields, uint32_t expected) {
    struct holder_request *request = unused_request(overlay);
    if (request == NULL)
        return NULL;
    struct transfer_slot *transfer = request->transfer;
    struct builder out = BUILDER_ON(transfer->request);
    if (target.len > 0)
        put_format(&out,
                   "GET %.*s HTTP/1.1\r\nHost: %s\r\nCache-Control: only-if-cached\r\n%.*s"
                   "Connection: " NAMESPACE_FIELD "\r\n\r\n",
                   TEXT_ARGS(target), endpoint_name(&holder->endpoint).string, TEXT_ARGS(fields));
    ASSERT(!out.overflowed);
    transfer->request_len = (uint32_t)out.len;
    transfer->holder = holder->endpoint;
    transfer->rtt = transfer->received = transfer->status = transfer->head_len = 0;
    transfer->cancelled = false;
    /* All of a holder's requests go to one worker, which can then reuse its connections. */
    store_release(&transfer->state,
                  TRANSFER_ORDERED +
                      (uint32_t)(holder->id % overlay->reclaimer->store.arena.worker_count));
    tell_workers(overlay);
    *request = (struct holder_request){.holder = holder,
                                       .transfer = transfer,
                                       .began_at = overlay->now,
                                       .progress_at = overlay->now,
                                       .expected = expected};
    list_append(owner, &request->link);
    holder->request_count++;
    holder->awaited_bytes += expected;
    overlay->requests.count++;
    return request;
}

static void stop(struct overlay *overlay, struct holder_request *request) {
    request->holder->awaited_bytes -= excess(request->expected, request->received);
    request->over_at = overlay->now;
    if (load_acquire(&request->transfer->state) == TRANSFER_DONE)
        return;
    store_relaxed(&request->transfer->cancelled, true);
    tell_workers(overlay);
}

void holder_request_end(struct overlay *overlay, struct holder_request *request) {
    /* A holder that stayed silent must answer a probe before we rely on it again. */
    if (request->over_at == 0 && request->received == 0 &&
        overlay->now - request->began_at > hedge_delay(request))
        request->holder->measured_at = 0;
    if (request->over_at == 0)
        stop(overlay, request);
    if (request->transfer->request_len == 0) {
        request->holder->probed_at = 0;
        overlay->requests.probe_count--;
    }
    request->holder->request_count--;
    request->holder = NULL;
    list_remove(&request->link);
    overlay->requests.count--;
}

void holder_requests_end(struct overlay *overlay, struct list *owner) {
    LIST_EACH(request, owner, struct holder_request, link)
        holder_request_end(overlay, request);
}

void holder_probe(struct overlay *overlay, struct holder *holder) {
    if (holder->probed_at != 0 || overlay->requests.probe_count == PROBES_MAX ||
        holder_request_begin(overlay, &overlay->requests.probes, holder, TEXT(""), TEXT(""), 0) ==
            NULL)
        return;
    holder->probed_at = overlay->now;
    overlay->requests.probe_count++;
}

tick_t hedge_delay(const struct holder_request *request) {
    return max_of(4 * (tick_t)request->holder->rtt, HEDGE_DELAY_MIN);
}

static void note_progress(struct overlay *overlay, struct holder_request *request) {
    uint32_t more = load_relaxed(&request->transfer->received) - request->received;
    if (request->received > 0)
        holder_note_flow(overlay, request->holder, more);
    request->holder->awaited_bytes -= min_of(more, excess(request->expected, request->received));
    request->received += more;
    request->progress_at = more > 0 ? overlay->now : request->progress_at;
}

static void take_result(struct overlay *overlay, struct holder_request *request) {
    const struct transfer_slot *transfer = request->transfer;
    struct holder *holder = request->holder;
    bool has_answered = transfer->request_len == 0 ? transfer->rtt != 0 : transfer->status != 0;
    request->status = transfer->status;
    request->body = (struct text){
        overlay->shared->bodies[transfer - overlay->shared->transfer_slots], transfer->received};
    holder->rtt = has_answered ? transfer->rtt : holder->rtt;
    holder->measured_at = has_answered ? overlay->now : 0;
    holder->absent_until = has_answered ? 0 : overlay->now + ABSENT_FOR;
}

static void follow(struct overlay *overlay, struct holder_request *request) {
    bool is_done = load_acquire(&request->transfer->state) == TRANSFER_DONE;
    note_progress(overlay, request);
    if (is_done)
        take_result(overlay, request);
    /* A backstop: a live worker times out sooner. */
    if (is_done || is_disowned(overlay, request->transfer) ||
        overlay->now - request->progress_at > 2 * overlay->settings->timeouts.peer)
        stop(overlay, request);
}

void holder_requests_tick(struct overlay *overlay) {
    struct holder_requests *requests = &overlay->requests;
    for (struct holder_request *request = requests->each;
         requests->count > 0 && request < requests->each + TRANSFER_SLOTS; request++)
        if (request->holder != NULL && request->over_at == 0)
            follow(overlay, request);
    LIST_EACH(probe, &requests->probes, struct holder_request, link)
        if (probe->over_at != 0)
            holder_request_end(overlay, probe);
}
