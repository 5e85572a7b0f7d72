/* From choosing a hop to having a connection to it. */
#include "dataplane/proxy/fetch/ask.h"
#include "dataplane/proxy/fetch/failover.h"

/* A request that cannot be sent twice takes no connection that the server may be about to close. */
#define IDLE_MAX_WITHOUT_RETRY (500 * MILLISECOND)

enum step fetch_on_route(struct fetch *fetch) {
    struct route *route = &fetch->route;
    enum route_step step = route_find(fetch->all->routers, route);
    fetch->began = fetch->proxy->loop->now;
    fetch->hop_bytes = 0;
    fetch->is_screening = step == ROUTE_SCREEN;
    switch (step) {
    case ROUTE_WAIT:
        return fetch_park(fetch, route->wake_at);
    case ROUTE_STORED:
        fetch->result.hop = HOP_OVERLAY;
        return fetch_conclude(fetch, FETCH_BROUGHT, FETCH_DONE);
    case ROUTE_REFUSED:
        return fetch_fail(fetch, 403, FORBIDDEN_ORIGIN);
    case ROUTE_NO_WAY:
        return fetch_fail(fetch, 502, "no parent answers, and origins.never_direct is set");
    default:
        if (route->is_secure && has_refused_tls(fetch->all->backends, &route->to))
            return try_next_hop(fetch, HOP_DECLINED);
        return fetch_go(fetch, is_direct(route) ? FETCH_RESOLVE : FETCH_CONNECT);
    }
}

static void bypass_store(struct fetch *fetch) {
    struct fetch_spec *spec = &fetch->spec;
    fetch->proxy->stats->intercept_unverified++;
    fetch->request->bypasses_store = true;
    claim_release(&fetch->claim);
    fetch->claim.slot = NULL;
    if (spec->is_midway)
        return;
    reader_close(fetch->proxy->store, &spec->stored);
    spec->purpose = PURPOSE_FETCH;
    spec->asks_range = false;
    fetch->result.is_unverified = true;
}

static void take_server(struct fetch *fetch) {
    struct server_loads *loads = &fetch->all->backends->loads;
    server_leave(loads, &fetch->server);
    fetch->server = origin_server(search_of(fetch));
    server_enter(loads, &fetch->server);
}

enum step fetch_on_resolve(struct fetch *fetch) {
    struct origin_result found = origin_find(search_of(fetch), &fetch->timed.task, fetch->since);
    if (found.wake_at != 0)
        return fetch_park(fetch, found.wake_at);
    if (fetch->origin.is_unverified && !fetch->request->bypasses_store)
        bypass_store(fetch);
    fetch->route.is_screened |= found.failure.status == 0;
    if (fetch->is_screening && found.failure.status == 0)
        return fetch_go(fetch, FETCH_ROUTE);
    take_server(fetch);
    if (found.failure.status != 0)
        return fetch_fail_over(fetch, FAULT_UNRESOLVED, found.failure);
    if (fetch->origin.moves == 0 && origin_has_others(&fetch->origin, fetch->request))
        budget_earn(origin_budget(search_of(fetch)), balancing_for(fetch->request));
    return fetch_go(fetch, FETCH_CONNECT);
}

static struct dial_target target_of(const struct fetch *fetch) {
    const struct origin *origin = &fetch->origin;
    const struct address_list *addresses = &origin->name.addresses;
    const struct endpoint *peer = &fetch->route.to;
    struct payer payer = fetch->request->charge.payer;
    return is_direct(&fetch->route)
               ? (struct dial_target){addresses->each + origin->at,
                                      addresses->count - origin->at,
                                      origin->authority.port,
                                      true,
                                      origin_security(origin, fetch->request),
                                      payer}
               : (struct dial_target){
                     &peer->address, 1, peer->port, false, NODE_SECURITY(fetch->route.is_secure),
                     payer};
}

/* The server in use becomes the one that has accepted, or else the last that was dialled. */
static void pass_over_failed(struct fetch *fetch, struct dial_result result) {
    bool is_our_fault = result.failure.status == 503;
    for (uint32_t left = excess(result.failed, result.failure.status != 0);
         left > 0 && !is_our_fault; left--) {
        blame_server(fetch, (struct server_failure){.fault = FAULT_UNREACHABLE});
        fetch->origin.at++;
        take_server(fetch);
    }
}

static enum step use(struct fetch *fetch, struct dial_result result, bool is_reused) {
    if (is_direct(&fetch->route))
        pass_over_failed(fetch, result);
    if (result.is_insecure && fetch->route.is_secure) { /* it may still serve in the clear */
        note_refused_tls(fetch->all->backends, &fetch->route.to);
        return try_next_hop(fetch, HOP_DECLINED);
    }
    if (result.failure.status != 0)
        return fetch_fail_over(fetch, result.is_insecure ? FAULT_INSECURE : FAULT_UNREACHABLE,
                               result.failure);
    upstream_attach(&fetch->upstream, result.transport, is_reused);
    return send_request(fetch);
}

/* The dial itself goes through a name's addresses, so it is cut short only for another origin. */
static tick_t connect_patience(struct fetch *fetch) {
    const struct request *request = fetch->request;
    tick_t limit = route_connect_patience(&fetch->route);
    bool has_other =
        is_direct(&fetch->route) && request->site != NULL && !fetch->origin.is_stranger &&
        request->site->origins.count > (uint32_t)__builtin_popcountll(fetch->origin.tried) &&
        origin_next_rank(search_of(fetch)) < RANK_SICK;
    tick_t round_trips = fetch->origin.is_secure ? 3 : 1;
    return has_other ? min_of(limit, round_trips * failover_delay(fetch, &fetch->server)) : limit;
}

static enum step await_permit(struct fetch *fetch) {
    struct proxy *proxy = fetch->proxy;
    tick_t deadline = fetch->since + fetch->request->settings->timeouts.connect;
    if (proxy->loop->now >= deadline)
        return fetch_fail(fetch, 503, "the origin stayed at its limit for timeouts.connect");
    proxy->stats->origin_queued += !fetch->was_queued;
    fetch->was_queued = true;
    return fetch_park(fetch,
                      queue_is_first(&fetch->place) ? proxy->loop->now + MILLISECOND : deadline);
}

/* Takes an idle connection, or leave to dial one. A permit to fetch is kept meanwhile. */
static enum step connect_in_turn(struct fetch *fetch) {
    struct upstream *upstream = &fetch->upstream;
    if (upstream->permits[PERMIT_FETCH].gate == NULL &&
        !upstream_take_permit(upstream, PERMIT_FETCH))
        return await_permit(fetch);
    tick_t idle_max = may_send_twice(fetch) ? UINT64_MAX : IDLE_MAX_WITHOUT_RETRY;
    if (fetch->is_retry || fetch->spec.purpose == PURPOSE_TUNNEL)
        idle_max = 0;
    struct dial_result result =
        dial_reuse(fetch->all->backends, target_of(fetch), idle_max, &fetch->timed.task,
                   &upstream->permits[PERMIT_CONNECTION]);
    bool has_result = transport_exists(result.transport) || result.failure.status != 0;
    if (!has_result && !upstream_take_permit(upstream, PERMIT_CONNECTION)) {
        queue_want_connection(&fetch->place);
        return await_permit(fetch);
    }
    queue_leave(&fetch->place);
    return has_result ? use(fetch, result, true) : fetch_go(fetch, FETCH_AWAIT_OPEN);
}

enum step fetch_on_connect(struct fetch *fetch) {
    struct origin_limit *limit = &fetch->upstream.limit;
    *limit = is_direct(&fetch->route) ? origin_limit(search_of(fetch)) : (struct origin_limit){0};
    fetch->upstream.connection_limits = connection_limits_of(fetch->request->settings);
    if (likely(!is_limited(limit)))
        return connect_in_turn(fetch);
    if (!queue_join(&fetch->all->backends->permits, &fetch->place, limit->key,
                    fetch->request->charge.payer.on[CLIENT_SIDE], &fetch->timed.task))
        return fetch_fail(fetch, 503, "too many origins are at their limits");
    return queue_is_first(&fetch->place) && queue_has_turn(&fetch->place) ? connect_in_turn(fetch)
                                                                          : await_permit(fetch);
}

enum step fetch_on_await_open(struct fetch *fetch) {
    struct dial_result result =
        dial_continue(fetch->all->backends, &fetch->dial, target_of(fetch), &fetch->timed.task,
                      fetch->since, connect_patience(fetch));
    return result.wake_at != 0 ? fetch_park(fetch, result.wake_at) : use(fetch, result, false);
}
