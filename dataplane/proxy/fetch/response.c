#include "dataplane/proxy/fetch/response.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "cache/store/prefix_log.h"
#include "dataplane/proxy/fetch/failover.h"
#include "dataplane/proxy/fetch/invalidate.h"
#include "dataplane/proxy/fetch/redirect.h"
#include "dataplane/proxy/fetch/rest.h"
#include "dataplane/proxy/fetch/revalidation.h"
#include "dataplane/proxy/fetch/slices.h"
#include "dataplane/proxy/fetch/storing.h"

/* A chunked head is held this long, so that a bad first chunk can still become a 502. */
#define FIRST_CHUNK_WAIT (100 * MILLISECOND)

enum step open_tunnel(struct fetch *fetch) {
    upstream_begin_tunnel(&fetch->upstream);
    fetch->result.logged = RESULT_TUNNEL;
    fetch->result.body = BODY_TUNNEL;
    return fetch_conclude(fetch, FETCH_TUNNEL, FETCH_PASS);
}

/* Any other cache has only what the URL's own host says. */
static bool is_of_our_namespace(const struct fetch *fetch) {
    uint64_t namespace_id = 0;
    text_to_number(field_value(response_of(fetch)->fields, FIELD_UMBEL_REALM), &namespace_id);
    return namespace_id == fetch->request->namespace_id;
}

/* `spec` borrows from `room`. */
static enum verdict describe_peers(struct fetch *fetch, struct builder *room,
                                   struct object_spec *spec) {
    const struct http_response *response = response_of(fetch);
    bool stands_for_200 = response->status == 206 || response->status == 304;
    enum verdict verdict =
        describe(fetch, response->fields, stands_for_200 ? 200 : response->status, room, spec);
    spec->head = response->fields->lines; /* for its tags */
    return verdict;
}

static bool is_purged_here(const struct fetch *fetch, const struct object_spec *spec) {
    return fetch->spec.purpose != PURPOSE_SLICES &&
           store_judge(fetch->proxy->store, spec) != NOT_PURGED;
}

static bool is_fresh_and_shareable(struct fetch *fetch) {
    char room[VARIANT_MAX];
    struct object_spec spec;
    return describe_peers(fetch, &BUILDER_ON(room), &spec) == VERDICT_STORED &&
           is_fresh(&spec.freshness, fetch->received) && !is_purged_here(fetch, &spec);
}

/* An error, or anything that would make us drop what we have, is left for the origin to say. */
static bool siblings_response_will_do(struct fetch *fetch) {
    const struct fetch_spec *spec = &fetch->spec;
    uint16_t status = response_of(fetch)->status;
    struct range range;
    if (!is_of_our_namespace(fetch) || fetch->route.shuns_peers ||
        (fetch->route.is_in_pool && !fetch->route.was_in_step))
        return false;
    if (status == 304 && spec->purpose == PURPOSE_VALIDATE) {
        struct fields stored;
        fields_of_head(&stored, object_head(spec->stored.object));
        return validators_agree(&stored, response_of(fetch)->fields);
    }
    if (spec->purpose == PURPOSE_SLICES && !has_wanted_slices(fetch, &range))
        return false;
    bool has_content = status == 200 || status == 203 || status == 204 || status == 300 ||
                       status == 301 || status == 308 || (status == 206 && spec->asks_range);
    return has_content && is_fresh_and_shareable(fetch);
}

/* What a delegate says of its own, such as a refusal, names no namespace. */
static bool delegates_response_will_do(struct fetch *fetch) {
    char room[VARIANT_MAX];
    struct object_spec spec;
    struct range range;
    if (!fields_have(response_of(fetch)->fields, FIELD_UMBEL_REALM) || !is_of_our_namespace(fetch))
        return false;
    if (fetch->spec.purpose == PURPOSE_SLICES)
        return has_wanted_slices(fetch, &range);
    describe_peers(fetch, &BUILDER_ON(room), &spec);
    return is_vouched_for(fetch, &spec.freshness) ||
           (!fetch->route.shuns_peers && !is_purged_here(fetch, &spec) &&
            !prefix_log_covers_since(&fetch->proxy->store->arena, spec.freshness.born, spec.url,
                                     spec.namespace_id));
}

static bool is_denied_by_rule(const struct http_response *response) {
    return response->status == 403 &&
           text_has(field_named(response->fields->lines, TEXT("Proxy-Status")),
                    "error=" DENIED_BY_PROXY);
}

/* It may be only the parent that cannot reach the origin, or may not. But its rules bind us. */
static bool should_ask_elsewhere(struct fetch *fetch) {
    uint16_t status = response_of(fetch)->status;
    if (is_direct(&fetch->route) || is_denied_by_rule(response_of(fetch)))
        return false;
    bool is_doubtful =
        is_gateway_error(status) || status == 508 || (status == 403 && fetch->route.is_discovered);
    return (is_doubtful && may_try_next_hop(fetch) && !must_use_parent(&fetch->route)) ||
           (fetch->route.is_delegated && !delegates_response_will_do(fetch));
}

static enum step take_parents_tunnel(struct fetch *fetch) {
    uint16_t status = response_of(fetch)->status;
    if (status / 100 == 2)
        return open_tunnel(fetch);
    fetch->result.failure =
        (struct refusal){status == 403 ? 403 : 502, "the parent refused the tunnel"};
    return fetch_conclude(fetch, FETCH_FAILED, FETCH_DONE);
}

/* The rest of an abandoned body can come only from a response that says it is the same one. */
static enum step resume(struct fetch *fetch) {
    return claims_same_body(response_of(fetch), fetch->spec.stored.object)
               ? fetch_go(fetch, FETCH_CATCH_UP)
               : fetch_fail(fetch, 502, OBJECT_CHANGED);
}

/* The response is not what is stored, if anything is. */
static enum step take_new_response(struct fetch *fetch) {
    const struct request *request = fetch->request;
    uint16_t status = response_of(fetch)->status;
    if (request->http.method > METHOD_TRACE && status < 400)
        return invalidate(fetch);
    /* Only the first of several ranges was asked for, and the others may yet be there. */
    if (status == 416 && fetch->spec.asks_range &&
        text_has(field_value(&request->fields, FIELD_RANGE), ","))
        return ask_again_plainly(fetch);
    return fetch_go(fetch, FETCH_AWAIT_BODY);
}

enum step take_response(struct fetch *fetch) {
    struct proxy *proxy = fetch->proxy;
    const struct http_response *response = response_of(fetch);
    enum purpose purpose = fetch->spec.purpose;
    enum step step;
    fetch->result.status = response->status;
    if (response->status == 101)
        return fetch->request->http.wants_upgrade
                   ? open_tunnel(fetch)
                   : fetch_fail_response(fetch, "protocols are switched unasked");
    fetch->received = proxy->loop->wall;
    fetch->read_at = proxy->loop->now;
    if (is_direct(&fetch->route))
        histogram_add(&proxy->stats->origin_delay, proxy->loop->now - fetch->began);
    route_note_response(fetch->all->routers, &fetch->route, response->fields,
                        transport_rtt(upstream_transport(&fetch->upstream)));
    if (purpose == PURPOSE_TUNNEL)
        return take_parents_tunnel(fetch);
    if (is_sibling(fetch->route.hop) && !siblings_response_will_do(fetch))
        return try_next_hop(fetch, HOP_GAVE_FALSE_HIT);
    if (should_ask_elsewhere(fetch))
        return try_next_hop(fetch, HOP_DECLINED);
    if (is_direct(&fetch->route) &&
        (failover_take_head(fetch, &step) || follow_redirect(fetch, &step)))
        return step;
    if (purpose == PURPOSE_RESUME)
        return resume(fetch);
    if (purpose == PURPOSE_SLICES)
        return take_slices(fetch);
    if (fetch->spec.stored.object != NULL && keep_stored(fetch, &step))
        return step;
    return take_new_response(fetch);
}

enum step fetch_on_await_body(struct fetch *fetch) {
    struct text bytes;
    enum inflow inflow = stream_peek(upstream_bodies(&fetch->upstream), &bytes);
    if (inflow == INFLOW_MALFORMED)
        return fetch_fail_response(fetch, "a chunk of the body is malformed");
    if (inflow == INFLOW_CUT) {
        fetch->proxy->stats->origin_cut_off += is_direct(&fetch->route);
        return fetch_fail_over(
            fetch, FAULT_BROKE_OFF,
            (struct refusal){502, "the origin closed the connection before the body"});
    }
    if (inflow == INFLOW_WAIT && response_of(fetch)->body.kind == BODY_STREAMED &&
        fetch->has_uploaded && fetch_waited(fetch) < FIRST_CHUNK_WAIT)
        return fetch_park(fetch, fetch->since + FIRST_CHUNK_WAIT);
    bool is_for_store = fetch_method(&fetch->spec) == METHOD_GET && !fetch->request->bypasses_store;
    return is_for_store ? fetch_go(fetch, FETCH_STORE) : pass_whole(fetch);
}

/* Compares the new response with what the client may already have. If they are the same, the client
 * ends up with exactly the new response's bytes, whether or not the origin has validators. */
enum step fetch_on_catch_up(struct fetch *fetch) {
    const struct object *object = fetch->spec.stored.object;
    while (fetch->position < object->available) {
        struct text fresh;
        enum inflow inflow = stream_peek(upstream_bodies(&fetch->upstream), &fresh);
        tick_t limit = fetch_patience(fetch, fetch_waited(fetch));
        if (inflow == INFLOW_WAIT && fetch_waited(fetch) < limit)
            return fetch_park(fetch, fetch->since + limit);
        if (inflow != INFLOW_BYTES)
            return fetch_fail(fetch, 502, BROKEN_BODY);
        if (!is_stored_already(fetch, object, fetch->position, &fresh))
            return fetch_fail(fetch, 502, OBJECT_CHANGED);
        fetch_consume(fetch, fresh.len);
        fetch->since = fetch->proxy->loop->now;
    }
    return fetch_conclude(fetch, FETCH_RESUMED, FETCH_PASS);
}
