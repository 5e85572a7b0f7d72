#include "dataplane/proxy/hop/overlay.h"

#include "cache/rules/variant.h"
#include "dataplane/proxy/reports/referrals.h"
#include "dataplane/proxy/stored/deliver.h"

#define PULSE_CHECKED_EVERY (250 * MILLISECOND)
/* Round trips that differ by less are as good as equal. */
#define RTT_MARGIN (2 * MILLISECOND)
/* Or no holder would ever be met that is nearer than those that we know. */
#define SKIPS_BETWEEN_TRIES 63

static struct overlay_board *board_of(const struct request *request) {
    return request->proxy->view->arena.overlay;
}

static uint64_t *origin_note(const struct request *request, uint32_t *tag) {
    struct text origin = request->listener.mode == MODE_REVERSE ? text_of(request->listener.origin)
                                                                : request->url.authority.host;
    uint64_t hash = mix_text(&request->proxy->view->arena.header->seed, origin);
    *tag = (uint32_t)(hash >> 32);
    return RING_AT(board_of(request)->origin_rtts, hash);
}

void note_origins_distance(const struct request *request) {
    uint32_t tag;
    uint64_t *note = origin_note(request, &tag);
    store_relaxed(note, (uint64_t)tag << 32 | request->upstream.conn->rtt.least);
}

static uint32_t rtt_limit(const struct request *request) {
    uint32_t tag;
    uint64_t note = load_relaxed(origin_note(request, &tag));
    bool applies = request->proxy->settings->overlay.skip_near_origins && note >> 32 == tag &&
                   (uint32_t)note != 0 && !must_use_parent(request);
    return applies ? (uint32_t)note + RTT_MARGIN : UINT32_MAX;
}

static bool origin_is_nearer(const struct request *request) {
    struct proxy *proxy = request->proxy;
    if (load_relaxed(&board_of(request)->nearest_rtt) <= rtt_limit(request) ||
        proxy->overlay_skips++ % (SKIPS_BETWEEN_TRIES + 1) == SKIPS_BETWEEN_TRIES)
        return false;
    proxy->stats->overlay_skipped++;
    return true;
}

/* A validation costs the origin little. A fresh copy is passed over only at the client's wish. */
static bool suits_overlay(const struct request *request) {
    const struct object *stored = request->reader.object;
    return suits_siblings(request) && !is_background(request) &&
           ((request->purpose == PURPOSE_SLICES && request->fetches_there == 1) ||
            (request->purpose == PURPOSE_FETCH &&
             (stored == NULL || !is_fresh(&stored->freshness, request->proxy->loop->wall))));
}

static bool pose_query(struct request *request, struct overlay_query *query) {
    const struct fields *fields = &request->asked.head.fields;
    struct text url = request_url(request);
    struct builder choosing = BUILDER_ON(query->fields);
    put(&choosing, TEXT("GET\r\n"));
    FIELD_EACH(field, fields)
        if (is_impersonal_field(field.name))
            put_field(&choosing, field.name, field.value);
    if (url.len > OVERLAY_URL_MAX || choosing.overflowed)
        return false;
    query->realm = request->listener.realm;
    query->body_id = request->purpose == PURPOSE_SLICES ? request->reader.object->body_id : 0;
    query->wanted = request->asks_range ? request->wanted : (struct range){0, TO_THE_END};
    query->rtt_limit = rtt_limit(request);
    query->fields_len = (uint16_t)choosing.len;
    short_url_set(&query->url, url);
    find_page(request->proxy, fields, &query->page);
    return true;
}

bool find_in_overlay(struct request *request, enum step *step) {
    struct proxy *proxy = request->proxy;
    struct overlay_use *use = &request->routing.overlay;
    struct overlay_orders *orders = overlay_orders_of(proxy->view);
    if (use->has_asked || !load_acquire(&board_of(request)->is_open) || !suits_overlay(request))
        return false;
    use->has_asked = true;
    /* A page that cannot be stored may still have resources that can. */
    bool is_futile = request->claim.slot != NULL &&
                     claim_look(&request->claim, proxy->loop->now) == CLAIM_POINTLESS;
    if ((is_futile && !is_navigation(&request->asked.head.fields)) || origin_is_nearer(request))
        return false;
    struct overlay_query *query = RING_VACANT(&orders->asked, orders->queries);
    if (query == NULL || !pose_query(request, query) ||
        (!is_futile && !ticket_issue(&proxy->overlay_tickets, &use->ticket, orders->asked.produced,
                                     request_task(request))))
        return DROP(proxy->stats, overlay_refused);
    query->wants_answer = !is_futile;
    use->session = load_acquire(&board_of(request)->session);
    use->pulse = load_relaxed(&board_of(request)->pulse);
    ring_produce(&orders->asked);
    if (!is_futile)
        *step = go(request, REQUEST_AWAIT_OVERLAY);
    return !is_futile;
}

/* The control plane keeps the deadlines, so all that matters is that it runs and remembers us. */
static bool will_be_answered(struct request *request) {
    struct overlay_use *use = &request->routing.overlay;
    if (!has_waited(request, PULSE_CHECKED_EVERY))
        return true;
    uint64_t before = use->pulse;
    use->pulse = load_relaxed(&board_of(request)->pulse);
    request->since = request->proxy->loop->now;
    return use->pulse != before && use->session == load_acquire(&board_of(request)->session);
}

enum step on_await_overlay(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct overlay_use *use = &request->routing.overlay;
    if (use->ticket.task != NULL && will_be_answered(request))
        return park(request, PULSE_CHECKED_EVERY);
    ticket_cancel(&proxy->overlay_tickets, &use->ticket);
    note_delay(&proxy->stats->overlay_delay, proxy->loop->now - request->fetch_began);
    if (!use->ticket.found)
        return go(request, REQUEST_ROUTE);
    proxy->stats->overlay_hits += !use->has_found;
    use->has_found = true;
    request->account.hop = HOP_OVERLAY;
    if (request->purpose != PURPOSE_SLICES) {
        request->asks_range = false;
        return go(request, REQUEST_LOOKUP);
    }
    claim_release(&request->claim);
    return request->responding ? go(request, REQUEST_DELIVER) : deliver_from_overlay(request);
}

enum step deliver_from_overlay(struct request *request) {
    return deliver_stored(request, RESULT_MISS, "stored; detail=overlay");
}

bool is_checking_copy(const struct request *request) {
    const struct object *copy = request->reader.object;
    return request->routing.overlay.ticket.must_check && copy != NULL &&
           is_fresh(&copy->freshness, request->proxy->loop->wall);
}

void report_check(struct request *request) {
    struct overlay_orders *orders = overlay_orders_of(request->proxy->view);
    struct check_report *report = RING_VACANT(&orders->reported, orders->reports);
    request->routing.overlay.ticket.must_check = false;
    if (report == NULL)
        return;
    *report = (struct check_report){request->key, request->answer.head.status, request->verdict};
    ring_produce(&orders->reported);
}

void overlay_collect(struct proxy *proxy) {
    tickets_redeem(&proxy->overlay_tickets, proxy->loop, &overlay_orders_of(proxy->view)->answers);
    couriers_follow(&proxy->couriers);
}
