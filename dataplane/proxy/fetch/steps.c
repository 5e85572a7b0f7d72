/* What the states of a fetch share: concluding, failing, and trying again. */
#include "dataplane/proxy/fetch/failover.h"

void fetch_release(struct fetch *fetch) {
    queue_leave(&fetch->place);
    failover_end(fetch);
    server_leave(&fetch->all->backends->loads, &fetch->server);
    upstream_release(&fetch->upstream);
}

void fetch_discard(struct fetch *fetch) {
    uint64_t bytes = upstream_discard(&fetch->upstream);
    count_bytes(fetch, is_direct(&fetch->route) ? bytes : 0);
    fetch_release(fetch);
    fetch->is_retry = fetch->result.origin_ranged = false;
}

void fetch_hang_up(struct fetch *fetch) {
    dial_cancel(&fetch->dial);
    origin_cancel(&fetch->origin);
    route_cancel(fetch->all->routers, &fetch->route);
    fetch_release(fetch);
}

enum step fetch_conclude(struct fetch *fetch, enum fetch_outcome outcome, enum fetch_state state) {
    fetch->result.outcome = outcome;
    fetch->result.purpose = fetch->spec.purpose;
    fetch_go(fetch, state);
    if (state == FETCH_DONE)
        fetch_hang_up(fetch);
    if (fetch->waiter == NULL) {
        reader_close(fetch->proxy->store, &fetch->spec.stored);
        return STEP_AGAIN;
    }
    fetch_wake_waiter(fetch);
    if (state == FETCH_FILL) /* after the waiter, so that its client has the head at once */
        task_wake(fetch->proxy->loop, &fetch->timed.task);
    return fetch_park(fetch, 0);
}

void fetch_settle(struct fetch *fetch, enum verdict verdict) {
    fetch->result.verdict = verdict;
    /* An error may be gone by the next request, as when a video segment is asked for too early. */
    const struct object *refreshed = fetch->spec.stored.object;
    bool may_last =
        response_of(fetch)->status < 400 && (refreshed == NULL || refreshed->status < 400);
    if (fetch->claim.slot != NULL)
        claim_settle(&fetch->claim, verdict, may_last, fetch->proxy->loop->now);
}

bool may_try_next_hop(const struct fetch *fetch) {
    bool is_unsent = fetch->state <= FETCH_AWAIT_OPEN;
    return !is_direct(&fetch->route) && (is_unsent || may_send_twice(fetch));
}

enum step try_next_hop(struct fetch *fetch, enum hop_event why) {
    route_report(&fetch->route, why);
    fetch_discard(fetch);
    return fetch_go(fetch, FETCH_ROUTE);
}

/* A parent that took the request may only be passing on the origin's silence. */
static bool is_hop_to_blame(const struct fetch *fetch) {
    struct transport transport = upstream_transport(&fetch->upstream);
    return is_sibling(fetch->route.hop) || !transport_exists(transport) ||
           transport_error(transport) != TRANSPORT_OK || transport_unacknowledged(transport) > 0;
}

enum step fetch_fail(struct fetch *fetch, uint16_t status, const char *why) {
    bool is_servers_fault = status == 502 || status == 504;
    if (is_servers_fault && may_try_next_hop(fetch))
        return try_next_hop(fetch, is_hop_to_blame(fetch) ? HOP_FAILED : HOP_DECLINED);
    if (is_servers_fault)
        fetch_settle(fetch, VERDICT_FAILED);
    fetch->result.failure = (struct refusal){status, why};
    return fetch_conclude(fetch, FETCH_FAILED, FETCH_DONE);
}

enum step fetch_fail_response(struct fetch *fetch, const char *fault) {
    fetch->proxy->stats->origin_malformed += is_direct(&fetch->route);
    fetch->result.is_fault_in_response = !may_try_next_hop(fetch);
    return fetch_fail_over(fetch, FAULT_BROKE_OFF, (struct refusal){502, fault});
}

enum step ask_again_plainly(struct fetch *fetch) {
    struct fetch_spec *spec = &fetch->spec;
    fetch_release(fetch);
    reader_close(fetch->proxy->store, &spec->stored);
    fetch->proxy->stats->cache_miss += spec->purpose != PURPOSE_FETCH;
    spec->purpose = PURPOSE_FETCH;
    spec->asks_range = fetch->result.origin_ranged = false;
    if (is_direct(&fetch->route))
        return fetch_go(fetch, FETCH_RESOLVE);
    return fetch_go(fetch, is_sibling(fetch->route.hop) ? FETCH_ROUTE : FETCH_CONNECT);
}

void count_request(struct fetch *fetch) {
    fetch->proxy->stats->origin_requests += is_direct(&fetch->route);
    if (fetch->request->site != NULL)
        account_of(fetch->proxy, fetch->request->site)->origin_requests += is_direct(&fetch->route);
}

void count_bytes(struct fetch *fetch, uint64_t bytes) {
    struct stats *stats = fetch->proxy->stats;
    fetch->hop_bytes += bytes;
    *(is_direct(&fetch->route) ? &stats->origin_bytes : &stats->peer_bytes) += bytes;
    stats->pool_bytes += fetch->route.hop == HOP_POOL ? bytes : 0;
    if (fetch->route.hop == HOP_SIBLING_BY_MIRROR)
        stats->community_quasi_bytes += bytes;
    if (fetch->request->site == NULL)
        return;
    struct account *account = account_of(fetch->proxy, fetch->request->site);
    *(is_direct(&fetch->route) ? &account->origin_bytes : &account->peer_bytes) += bytes;
}

void fetch_note_read(struct fetch *fetch, uint64_t bytes) {
    if (bytes == 0)
        return;
    fetch->position += bytes;
    fetch->body_read += bytes;
    fetch->read_at = fetch->request->moved_at = fetch->proxy->loop->now;
    if (fetch->server.key != 0)
        load_of(&fetch->all->backends->loads, fetch->server.key)->heard_at = fetch->read_at;
    count_bytes(fetch, bytes);
}

void fetch_consume(struct fetch *fetch, size_t bytes) {
    stream_consume(upstream_bodies(&fetch->upstream), bytes);
    fetch_note_read(fetch, bytes);
}

tick_t fetch_patience(const struct fetch *fetch, tick_t waited) {
    return route_patience(&fetch->route, waited,
                          transport_unacknowledged(upstream_transport(&fetch->upstream)) == 0);
}

bool fetch_has_lost_server(const struct fetch *fetch) {
    return transport_error(upstream_transport(&fetch->upstream)) != TRANSPORT_OK;
}

bool fetch_has_lost_place(const struct fetch *fetch) {
    return upstream_is_attached(&fetch->upstream) &&
           transport_error(upstream_transport(&fetch->upstream)) == TRANSPORT_NO_ROOM;
}

void note_cut_off(struct fetch *fetch) {
    fetch->proxy->stats->origin_cut_off += is_direct(&fetch->route);
    blame_server(fetch, (struct server_failure){.fault = FAULT_BROKE_OFF});
    /* A parent that ends in good order is only passing on the origin's cut. */
    if (is_sibling(fetch->route.hop) || fetch_has_lost_server(fetch))
        route_report(&fetch->route, HOP_BROKE_OFF);
}
