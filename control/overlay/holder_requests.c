#include "control/overlay/holder_requests.h"

#include "cache/rules/fields.h"
#include "control/overlay/holders.h"
#include "control/overlay/overlay_state.h"

#include <inttypes.h>

#define PROBES_MAX (OVERLAY_TRANSFERS / 2)
#define ABSENT_FOR (10 * SECOND)
#define HEDGE_DELAY_MIN (250 * MILLISECOND)

static const struct arena *arena_of(const struct overlay *overlay) {
    return &overlay->reclaimer->store.arena;
}

void holder_requests_init(struct overlay *overlay) {
    list_init(&overlay->requests.probes);
    for (size_t i = 0; i < OVERLAY_TRANSFERS; i++) {
        overlay->requests.each[i].transfer = &arena_of(overlay)->transfers->slots[i];
        transfer_cancel(arena_of(overlay), overlay->requests.each[i].transfer);
    }
}

/* Takes the lowest free transfer slot, so that few transfer slots ever need memory. */
static struct holder_request *unused_request(struct overlay *overlay) {
    for (struct holder_request *request = overlay->requests.each;
         request < overlay->requests.each + OVERLAY_TRANSFERS; request++)
        if (request->holder == NULL && transfer_is_over(arena_of(overlay), request->transfer))
            return request;
    return NULL;
}

bool needs_tls_to_holder(const struct overlay *overlay, uint64_t namespace_id, struct text url) {
    return overlay->settings->trust.encrypt == ENCRYPT_ALL ||
           confidential_site_of(overlay->settings, namespace_id, url) != NULL;
}

void put_namespace_field(struct builder *fields, uint64_t namespace_id) {
    put_format(fields, NAMESPACE_FIELD ": %" PRIu64 "\r\n", namespace_id);
}

struct holder_request *holder_request_begin(struct overlay *overlay, struct list *owner,
                                            struct holder *holder,
                                            struct holder_question question) {
    struct holder_request *request = unused_request(overlay);
    if (request == NULL)
        return NULL;
    struct transfer_slot *transfer = request->transfer;
    transfer_start(arena_of(overlay), transfer,
                   &(struct transfer_order){holder->endpoint, question.is_secure,
                                            overlay->settings->timeouts.peer, question.target,
                                            question.fields});
    *request = (struct holder_request){.holder = holder,
                                       .transfer = transfer,
                                       .began_at = overlay->now,
                                       .progress_at = overlay->now,
                                       .expected = question.expected};
    list_append(owner, &request->link);
    holder->request_count++;
    holder->awaited_bytes += question.expected;
    overlay->requests.count++;
    return request;
}

static void stop(struct overlay *overlay, struct holder_request *request) {
    request->holder->awaited_bytes -= excess(request->expected, request->received);
    request->over_at = overlay->now;
    transfer_cancel(arena_of(overlay), request->transfer);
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
        holder_request_begin(overlay, &overlay->requests.probes, holder,
                             (struct holder_question){0}) == NULL)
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
    request->body = transfer_body(arena_of(overlay), transfer);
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
    if (is_done ||
        (transfer_is_over(arena_of(overlay), request->transfer) &&
         request->transfer->state != TRANSFER_DONE) ||
        overlay->now - request->progress_at > 2 * overlay->settings->timeouts.peer)
        stop(overlay, request);
}

void holder_requests_tick(struct overlay *overlay) {
    struct holder_requests *requests = &overlay->requests;
    for (struct holder_request *request = requests->each;
         requests->count > 0 && request < requests->each + OVERLAY_TRANSFERS; request++)
        if (request->holder != NULL && request->over_at == 0)
            follow(overlay, request);
    LIST_EACH(probe, &requests->probes, struct holder_request, link)
        if (probe->over_at != 0)
            holder_request_end(overlay, probe);
}
