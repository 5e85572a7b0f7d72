#include "dataplane/proxy/route/overlay.h"

#include "cache/rules/variant.h"
#include "dataplane/proxy/common/pages.h"

#define PULSE_CHECKED_EVERY (250 * MILLISECOND)
/* Round trips that differ by less are as good as equal. */
#define RTT_MARGIN (2 * MILLISECOND)
/* Without such tries, we would never meet a holder that is nearer than those that we know. */
#define SKIPS_BETWEEN_TRIES 63

/* If these flatter an origin, it is soon tried and measured. */
#define RTT_UNTIL_MEASURED (100 * MILLISECOND)
#define PACE_UNTIL_MEASURED 500000 /* 16 Mb/s */
#define PACE_KIB_REMEMBERED 256
#define COLD_WINDOW (14 * KIB)

struct search_state {
    struct ticket ticket;
    tick_t pulse_seen_at;
    uint64_t pulse;   /* the control plane's, when we last looked */
    uint32_t session; /* the control plane's, when we asked */
    bool has_asked, has_found;
};

static struct overlay_router *own(struct router *router) {
    return CONTAINER_OF(router, struct overlay_router, router);
}

static struct overlay_shared *shared_of(struct router *router) {
    return own(router)->proxy->store->arena.overlay;
}

static void reconfigure(struct router *router, const struct settings *settings) {
    router->is_active = uses_overlay(settings);
}

static bool follow(struct router *router) {
    struct proxy *proxy = own(router)->proxy;
    tickets_redeem(&own(router)->tickets, proxy->loop, &overlay_orders_of(proxy->store)->answers);
    return false;
}

static void identify(struct router *router, const struct address *client,
                     struct access_rights *rights) {
    rights->is_peer |=
        prefix_list_contains(&own(router)->proxy->settings->overlay.networks, client);
}

static uint64_t origin_hash(const struct request *request) {
    struct text origin =
        request->site != NULL ? site_name(request->site) : request->http.url.authority.host;
    return mix_text(&request->proxy->store->arena.header->seed, origin);
}

static void write_note(uint64_t *note, uint64_t hash, uint64_t value) {
    store_relaxed(note, hash >> 32 << 32 | min_of(value, UINT32_MAX));
}

static uint32_t read_note(const uint64_t *note, uint64_t hash, uint32_t otherwise) {
    uint64_t word = load_relaxed(note);
    return word >> 32 == hash >> 32 && (uint32_t)word != 0 ? (uint32_t)word : otherwise;
}

static void note_origin(struct router *router, struct route *route, tick_t round_trip) {
    uint64_t hash = origin_hash(route->spec->request);
    write_note(RING_AT(shared_of(router)->origin_rtts, hash), hash, round_trip);
}

static struct origin_speed speed_of(struct router *router, uint64_t hash) {
    return (struct origin_speed){
        read_note(RING_AT(shared_of(router)->origin_rtts, hash), hash, RTT_UNTIL_MEASURED),
        read_note(RING_AT(shared_of(router)->origin_paces, hash), hash, PACE_UNTIL_MEASURED)};
}

/* An origin that we seldom use looks slow, for its cold connections. So it is not charged for
 * those, or we would go on using it seldom. */
static void note_origins_body(struct router *router, struct route *route, uint64_t bytes,
                              tick_t took) {
    uint64_t hash = origin_hash(route->spec->request), kib = bytes / KIB;
    struct origin_speed speed = speed_of(router, hash);
    tick_t at_most = speed.rtt + time_in_round_trips(speed.rtt, bytes, COLD_WINDOW);
    uint64_t total =
        (uint64_t)speed.ns_per_kib * PACE_KIB_REMEMBERED + excess(took, at_most) * 1000;
    write_note(RING_AT(shared_of(router)->origin_paces, hash), hash,
               max_of(total / (PACE_KIB_REMEMBERED + kib), 1));
}

static uint32_t rtt_limit(struct router *router, const struct route *route) {
    const struct request *request = route->spec->request;
    uint64_t hash = origin_hash(request);
    uint32_t rtt = read_note(RING_AT(shared_of(router)->origin_rtts, hash), hash, 0);
    bool applies =
        request->settings->overlay.skip_near_origins && rtt != 0 && !must_use_parent(route);
    return applies ? rtt + RTT_MARGIN : UINT32_MAX;
}

static bool origin_is_nearer(struct router *router, const struct route *route) {
    if (load_relaxed(&shared_of(router)->nearest_rtt) <= rtt_limit(router, route) ||
        own(router)->skips++ % (SKIPS_BETWEEN_TRIES + 1) == SKIPS_BETWEEN_TRIES)
        return false;
    own(router)->proxy->stats->overlay_skipped++;
    return true;
}

/* A validation costs the origin little. A fresh copy is passed over only at the client's wish. */
static bool suits_overlay(const struct route *route) {
    const struct fetch_spec *spec = route->spec;
    const struct object *stored = spec->stored.object;
    return suits_siblings(route) && !spec->is_background &&
           ((spec->purpose == PURPOSE_SLICES && spec->slice_tries == 1) ||
            (spec->purpose == PURPOSE_FETCH &&
             (stored == NULL || !is_fresh(&stored->freshness, spec->request->proxy->loop->wall))));
}

static bool write_query(struct router *router, const struct route *route,
                        struct overlay_query *query) {
    const struct fetch_spec *spec = route->spec;
    const struct request *request = spec->request;
    struct text url = request_url(request);
    struct builder choosing = BUILDER_ON(query->fields);
    put(&choosing, TEXT("GET\r\n"));
    FIELD_EACH(field, &request->fields)
        if (is_impersonal_field(field.name))
            put_field(&choosing, field.name, field.value);
    if (url.len > OVERLAY_URL_MAX || choosing.overflowed)
        return false;
    query->namespace_id = request->namespace_id;
    query->body_id = spec->purpose == PURPOSE_SLICES ? spec->stored.object->body_id : 0;
    query->wanted = spec->asks_range ? spec->range : (struct range){0, TO_THE_END};
    query->rtt_limit = rtt_limit(router, route);
    query->origin = request->settings->overlay.race && !must_use_parent(route)
                        ? speed_of(router, origin_hash(request))
                        : (struct origin_speed){0};
    query->wants_answer = !spec->is_futile;
    query->fields_len = (uint16_t)choosing.len;
    short_url_set(&query->url, url);
    find_page(&request->settings->rules, &request->fields, &query->page);
    return true;
}

static enum route_step find_holder(struct router *router, struct route *route) {
    struct proxy *proxy = own(router)->proxy;
    struct search_state *state = router_state(router, route);
    struct overlay_orders *orders = overlay_orders_of(proxy->store);
    bool is_futile = route->spec->is_futile;
    if (state->has_asked || !load_acquire(&shared_of(router)->is_open) || !suits_overlay(route))
        return ROUTE_NONE;
    state->has_asked = true;
    /* A page that cannot be stored may still have resources that can. */
    if ((is_futile && !is_navigation(&route->spec->request->fields)) ||
        origin_is_nearer(router, route))
        return ROUTE_NONE;
    struct overlay_query *query = RING_VACANT(&orders->asked, orders->queries);
    if (query == NULL || !write_query(router, route, query) ||
        (!is_futile && !ticket_issue(&own(router)->tickets, &state->ticket, orders->asked.produced,
                                     route->task))) {
        proxy->stats->overlay_refused++;
        return ROUTE_NONE;
    }
    state->session = load_acquire(&shared_of(router)->session);
    state->pulse = load_relaxed(&shared_of(router)->pulse);
    state->pulse_seen_at = proxy->loop->now;
    ring_produce(&orders->asked);
    return is_futile ? ROUTE_NONE : wait_until(route, proxy->loop->now + PULSE_CHECKED_EVERY);
}

/* The control plane keeps the deadlines, so all that matters is that it runs and remembers us. */
static bool will_be_answered(struct router *router, struct search_state *state) {
    tick_t now = own(router)->proxy->loop->now;
    uint64_t before = state->pulse;
    if (now - state->pulse_seen_at < PULSE_CHECKED_EVERY)
        return true;
    state->pulse = load_relaxed(&shared_of(router)->pulse);
    state->pulse_seen_at = now;
    return state->pulse != before && state->session == load_acquire(&shared_of(router)->session);
}

static enum route_step await_answer(struct router *router, struct route *route) {
    struct proxy *proxy = own(router)->proxy;
    struct search_state *state = router_state(router, route);
    if (state->ticket.task != NULL && will_be_answered(router, state))
        return wait_until(route, state->pulse_seen_at + PULSE_CHECKED_EVERY);
    ticket_cancel(&own(router)->tickets, &state->ticket);
    histogram_add(&proxy->stats->overlay_delay, proxy->loop->now - route->waiting_since);
    route->must_verify = state->ticket.must_check;
    if (!state->ticket.found)
        return ROUTE_NONE;
    proxy->stats->overlay_hits += !state->has_found;
    state->has_found = true;
    return ROUTE_STORED;
}

static void restart(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    state->has_asked = false;
}

static void cancel(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    ticket_cancel(&own(router)->tickets, &state->ticket);
}

static void note_verified(struct router *router, struct route *route, uint16_t status,
                          enum verdict verdict) {
    struct overlay_orders *orders = overlay_orders_of(own(router)->proxy->store);
    struct check_report *report = RING_VACANT(&orders->reported, orders->reports);
    if (report == NULL)
        return;
    *report = (struct check_report){route->spec->request->key, status, verdict};
    ring_produce(&orders->reported);
}

struct router *overlay_router_init(struct overlay_router *router, struct proxy *proxy) {
    static const struct router_ops ops = {
        .state_size = sizeof(struct search_state),
        .reconfigure = reconfigure,
        .follow = follow,
        .identify = identify,
        .find_holder = find_holder,
        .resume = await_answer,
        .restart = restart,
        .cancel = cancel,
        .note_origin = note_origin,
        .note_origins_body = note_origins_body,
        .note_verified = note_verified,
    };
    router->proxy = proxy;
    router->router.ops = &ops;
    return &router->router;
}
