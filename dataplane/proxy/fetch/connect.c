/* From choosing a hop to having a connection to it. */
#include "dataplane/proxy/fetch/ask.h"

/* A request that cannot be sent twice takes no connection that the server may be about to close. */
#define IDLE_MAX_WITHOUT_RETRY (500 * MILLISECOND)

enum step fetch_on_route(struct fetch *fetch) {
    struct route *route = &fetch->route;
    enum route_step step = route_find(fetch->all->routers, route);
    fetch->began = fetch->proxy->loop->now;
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

enum step fetch_on_resolve(struct fetch *fetch) {
    struct origin_search search = origin_find(fetch->all->backends, &fetch->origin, fetch->request,
                                              &fetch->timed.task, fetch->since);
    if (search.wake_at != 0)
        return fetch_park(fetch, search.wake_at);
    if (fetch->origin.is_unverified && !fetch->request->bypasses_store)
        bypass_store(fetch);
    if (search.failure.status != 0)
        return fetch_fail(fetch, search.failure.status, search.failure.why);
    fetch->route.is_screened = true;
    return fetch_go(fetch, fetch->is_screening ? FETCH_ROUTE : FETCH_CONNECT);
}

static struct dial_target target_of(const struct fetch *fetch) {
    const struct address_list *origins = &fetch->origin.name.addresses;
    const struct endpoint *peer = &fetch->route.to;
    return is_direct(&fetch->route)
               ? (struct dial_target){origins->each, origins->count, fetch->origin.port, true}
               : (struct dial_target){&peer->address, 1, peer->port, false};
}

static enum step use(struct fetch *fetch, struct dial_result result, bool is_reused) {
    if (result.failure.status != 0)
        return fetch_fail(fetch, result.failure.status, result.failure.why);
    upstream_attach(&fetch->upstream, result.transport, is_reused);
    return send_request(fetch);
}

enum step fetch_on_connect(struct fetch *fetch) {
    tick_t idle_max = may_send_twice(fetch) ? UINT64_MAX : IDLE_MAX_WITHOUT_RETRY;
    if (fetch->is_retry || fetch->spec.purpose == PURPOSE_TUNNEL)
        idle_max = 0;
    struct dial_result result =
        dial_reuse(fetch->all->backends, target_of(fetch), idle_max, &fetch->timed.task);
    return transport_exists(result.transport) || result.failure.status != 0
               ? use(fetch, result, true)
               : fetch_go(fetch, FETCH_AWAIT_OPEN);
}

enum step fetch_on_await_open(struct fetch *fetch) {
    struct dial_result result =
        dial_continue(fetch->all->backends, &fetch->dial, target_of(fetch), &fetch->timed.task,
                      fetch->since, route_connect_patience(&fetch->route));
    return result.wake_at != 0 ? fetch_park(fetch, result.wake_at) : use(fetch, result, false);
}
