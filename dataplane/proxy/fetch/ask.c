#include "dataplane/proxy/fetch/ask.h"

#include "dataplane/proxy/fetch/failover.h"
#include "dataplane/proxy/fetch/heads.h"
#include "dataplane/proxy/fetch/outgoing.h"
#include "dataplane/proxy/fetch/race.h"
#include "dataplane/proxy/fetch/response.h"

#define INTERIM_MAX 16

enum step send_request(struct fetch *fetch) {
    struct proxy *proxy = fetch->proxy;
    fetch->result.hop = fetch->route.hop;
    fetch->result.server = transport_remote(upstream_transport(&fetch->upstream))->address;
    fetch->result.status = 0;
    if (fetch->spec.purpose == PURPOSE_TUNNEL && is_direct(&fetch->route))
        return open_tunnel(fetch);
    struct builder fields = BUILDER_ON(proxy->head_room);
    put_outgoing_fields(&fields, fetch);
    route_put_fields(&fetch->route, &fields);
    ASSERT(!fields.overflowed);
    if (!send_outgoing(&fetch->upstream, fetch, built(&fields)))
        return fetch_fail(fetch, 503, OUT_OF_BUFFERS);
    count_request(fetch);
    fetch->interim_count = 0;
    fetch->position = fetch->body_read = 0;
    fetch->requested = proxy->loop->wall;
    fetch->purge_stamp = store_purge_stamp(proxy->store, &fetch->request->key);
    if (fetch->request->namespace_id != 0)
        fetch->purge_serial = tombstones_latest(&proxy->store->arena);
    route_note_sent(&fetch->route);
    return fetch_go(fetch, FETCH_AWAIT_HEAD);
}

enum pump fetch_upload(struct fetch *fetch, uint64_t *moved) {
    if (fetch->has_uploaded)
        return PUMP_DONE;
    if (fetch_has_lost_server(fetch))
        return PUMP_NEEDS_ROOM;
    enum pump result = stream_pump(fetch->waiter->upload, upstream_bodies(&fetch->upstream), moved);
    fetch->has_uploaded = result == PUMP_DONE;
    return result;
}

/* False if there have been too many, or it could not be queued. */
static bool pass_interim(struct fetch *fetch) {
    if (++fetch->interim_count > INTERIM_MAX)
        return false;
    if (fetch->waiter == NULL || fetch->spec.is_midway || is_sibling(fetch->route.hop))
        return true;
    struct builder out = BUILDER_ON(fetch->proxy->head_room);
    put_interim_head(&out, fetch);
    return fetch->waiter->inform(fetch->waiter, built(&out));
}

static enum step on_server_gone(struct fetch *fetch) {
    struct upstream *upstream = &fetch->upstream;
    bool was_silent = upstream_is_silent(upstream) && fetch->interim_count == 0;
    if (transport_error(upstream_transport(upstream)) == TRANSPORT_TIMED_OUT)
        return fetch_fail_over(fetch, FAULT_SILENT,
                               (struct refusal){504, "the origin stopped taking the request"});
    if (transport_error(upstream_transport(upstream)) == TRANSPORT_BAD_RECORD &&
        !upstream->is_reused)
        return fetch_fail_over(fetch, FAULT_INSECURE,
                               (struct refusal){502, "the origin sent a TLS alert or a bad record; "
                                                     "it may want another origin_certificate"});
    if (!was_silent || !upstream->is_reused || !may_send_twice(fetch))
        return fetch_fail_over(
            fetch, FAULT_BROKE_OFF,
            (struct refusal){502, "the origin closed the connection without a whole header"});
    /* It closed an idle connection just as we used it. */
    fetch_release(fetch);
    fetch->proxy->stats->origin_retries += is_direct(&fetch->route);
    fetch->is_retry = true;
    return fetch_go(fetch, is_direct(&fetch->route) ? FETCH_RESOLVE : FETCH_CONNECT);
}

static enum step await_more(struct fetch *fetch, enum pump uploading, tick_t race_at) {
    const struct request *request = fetch->request;
    bool is_clients_turn =
        uploading == PUMP_NEEDS_INPUT &&
        (fetch->interim_count > 0 || !fields_have(&request->fields, FIELD_EXPECT));
    tick_t limit = is_clients_turn ? request->settings->timeouts.stall
                                   : fetch_patience(fetch, fetch_waited(fetch));
    if (fetch_waited(fetch) < limit)
        return uploading == PUMP_NEEDS_BUFFERS
                   ? fetch_look_later(fetch)
                   : fetch_park(fetch, sooner(fetch->since + limit, race_at));
    return is_clients_turn
               ? fetch_fail(fetch, 408, "the body stalled for longer than timeouts.stall")
               : fetch_fail_over(
                     fetch, FAULT_SLOW,
                     (struct refusal){504, "the origin did not answer within timeouts.response"});
}

static enum step on_malformed(struct fetch *fetch) {
    struct refusal fault = upstream_fault(&fetch->upstream);
    return fault.status == 503 ? fetch_fail(fetch, 503, fault.why)
                               : fetch_fail_response(fetch, fault.why);
}

enum step fetch_on_await_head(struct fetch *fetch) {
    uint64_t moved = 0;
    enum pump uploading = fetch_upload(fetch, &moved);
    if (uploading == PUMP_MALFORMED)
        return fetch_fail(fetch, 400, "a chunk of the body is malformed");
    if (uploading == PUMP_CUT)
        return fetch_fail(fetch, 400, "the request ended inside its body");
    if (moved > 0) { /* the waiter may now have to wait for its client */
        fetch->since = fetch->request->moved_at = fetch->proxy->loop->now;
        fetch_wake_waiter(fetch);
    }

    tick_t race_at = fetch->route.rival.port != 0 ? race_run(fetch) : failover_hedge(fetch);
    switch (upstream_receive(&fetch->upstream)) {
    case RECEIVED_NOTHING:
        return await_more(fetch, uploading, race_at);
    case RECEIVED_END:
        return on_server_gone(fetch);
    case RECEIVED_MALFORMED:
        return on_malformed(fetch);
    case RECEIVED_INTERIM:
        return pass_interim(fetch)
                   ? STEP_AGAIN
                   : fetch_fail_response(fetch, "there are too many interim responses");
    default:
        return take_response(fetch);
    }
}
