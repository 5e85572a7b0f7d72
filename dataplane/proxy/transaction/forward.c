#include "dataplane/proxy/transaction/forward.h"

#include "dataplane/proxy/transaction/deliver.h"
#include "dataplane/proxy/transaction/from_peer.h"
#include "dataplane/proxy/transaction/relay.h"
#include "dataplane/proxy/transaction/respond.h"

static bool inform(struct fetch_waiter *waiter, struct text head) {
    struct client_stream *stream = CONTAINER_OF(waiter, struct transaction, fetch_waiter)->stream;
    return stream == NULL || stream->ops->inform(stream, head);
}

enum step start_fetch(struct transaction *transaction, struct fetch_spec spec) {
    struct request *request = transaction->request;
    /* Part of a stored body has gone. It cannot be fetched for a client that wants only what is
     * stored, nor if it is an object of our own making, such as the digest. */
    if (is_only_if_cached(request) || (spec.purpose == PURPOSE_RESUME && !request->has_key))
        return refuse(transaction, 504,
                      "only what is stored was asked for, and that is not all of it");
    spec.request = request;
    spec.stored = transaction->reader;
    spec.is_background = transaction->stream == NULL;
    spec.is_midway = transaction->request->has_begun;
    spec.hint = transaction->lookup.hint;
    spec.follows_another = transaction->lookup.has_waited;
    spec.hint.is_known &= !spec.follows_another;
    transaction->fetch_waiter = (struct fetch_waiter){
        .task = &transaction->timed.task,
        .upload = !spec.is_background && has_body(request->http.body) ? transaction->stream->bodies
                                                                      : NULL,
        .inform = inform};
    struct fetch *previous = transaction->fetch,
                 *fetch = fetch_start(transaction->all->fetches, &spec, &transaction->claim,
                                      &transaction->fetch_waiter, previous);
    if (fetch == NULL)
        return refuse(transaction, 503, "too many fetches are in progress");
    if (transaction->stream != NULL && transaction->stream->ops->charge_to != NULL)
        transaction->stream->ops->charge_to(transaction->stream,
                                            request->charge.payer.on[ORIGIN_SIDE]);
    transaction->reader = (struct reader){0};
    transaction->fetch = fetch;
    if (previous != NULL)
        fetch_leave(previous);
    go(transaction, TRANSACTION_AWAIT_FETCH);
    return park_until(transaction, 0);
}

enum step forward(struct transaction *transaction, struct fetch_spec spec, const char *reason) {
    struct proxy *proxy = transaction->proxy;
    const struct request *request = transaction->request;
    uint64_t hops;
    if (is_only_if_cached(request))
        return refuse(transaction, 504, "only-if-cached was asked, and no fresh copy is stored");
    if (!transports_have_buffers_for(proxy->transports, request->charge.payer))
        return refuse(transaction, 503, "workers.buffers is nearly used up");
    transaction->response.forwarded = reason;
    transaction->log.result = spec.purpose == PURPOSE_TUNNEL ? RESULT_TUNNEL : RESULT_MISS;
    proxy->stats->cache_miss += spec.purpose == PURPOSE_FETCH;
    if (hops_left(request, &hops) && hops == 0)
        return refuse(transaction, request->http.method == METHOD_OPTIONS ? 200 : 501,
                      "Max-Forwards is 0, so the request went no further");
    return start_fetch(transaction, spec);
}

bool is_verifying_copy(const struct transaction *transaction) {
    const struct object *copy = transaction->reader.object;
    return transaction->fetch != NULL && fetch_must_verify(transaction->fetch) && copy != NULL &&
           is_fresh(&copy->freshness, transaction->proxy->loop->wall);
}

static enum step keep_stale(struct transaction *transaction, const char *details) {
    return is_verifying_copy(transaction) ? deliver_brought(transaction)
                                          : deliver_stale(transaction, details);
}

static enum step on_failure(struct transaction *transaction, const struct fetch_result *result) {
    const struct object *stale =
        result->purpose <= PURPOSE_VALIDATE ? transaction->reader.object : NULL;
    uint16_t status = result->failure.status;
    if ((status == 502 || status == 504) && stale != NULL && transaction->stream != NULL) {
        if (is_verifying_copy(transaction) ||
            request_takes_stale(transaction->request, stale, EXCUSE_UNREACHABLE))
            return keep_stale(transaction, "detail=unreachable");
        transaction->log.result = RESULT_FAILED_ERROR;
        if (stale->freshness.flags & NEVER_STALE) /* RFC 9111, 5.2.2.2 */
            status = 504;
    }
    char room[256];
    put_format(&BUILDER_ON(room), "%s%s",
               result->is_fault_in_response ? "in the origin's response, " : "",
               result->failure.why);
    return refuse(transaction, status, room);
}

static enum step deliver_fetched(struct transaction *transaction, const struct fetch_result *result,
                                 const char *details) {
    struct builder head = BUILDER_ON(transaction->proxy->head_room);
    fetch_put_head(transaction->fetch, transaction->reader.object, &head);
    return begin_delivery(transaction, &head, result->body == BODY_SIZED, result->age, details);
}

static enum step on_brought(struct transaction *transaction, const struct fetch_result *result) {
    transaction->lookup.was_brought = true;
    if (result->purpose != PURPOSE_SLICES)
        return go(transaction, TRANSACTION_LOOKUP);
    claim_release(&transaction->claim);
    return transaction->request->has_begun ? go(transaction, TRANSACTION_DELIVER)
                                           : deliver_brought(transaction);
}

static enum step act_on(struct transaction *transaction, const struct fetch_result *result) {
    switch (result->outcome) {
    case FETCH_STORED:
        return deliver_fetched(transaction, result, "stored");
    case FETCH_PASSED_RANGE:
        return deliver_fetched(transaction, result, "");
    case FETCH_REFRESHED:
        transaction->response.is_from_cache = true;
        transaction->log.result = RESULT_UNMODIFIED;
        return deliver_fetched(transaction, result, result->status == 304 ? "fwd-status=304" : "");
    case FETCH_CONFIRMED:
        return deliver_stored(transaction, RESULT_UNMODIFIED, "fwd-status=304");
    case FETCH_KEPT_STALE:
        return keep_stale(transaction, "detail=stale-if-error");
    case FETCH_SLICES:
        if (transaction->request->has_begun)
            return go(transaction, TRANSACTION_DELIVER);
        return deliver_stored(transaction, RESULT_MISS,
                              is_filling_for_it(transaction) ? "stored" : "");
    case FETCH_RESUMED:
        return relay_the_rest(transaction);
    case FETCH_PASSED:
        return begin_relay(transaction);
    case FETCH_BROUGHT:
        return on_brought(transaction, result);
    case FETCH_TUNNEL:
        return begin_tunnel(transaction);
    default:
        return on_failure(transaction, result);
    }
}

enum step on_await_fetch(struct transaction *transaction) {
    const struct fetch_result *result = fetch_result(transaction->fetch);
    if (result->outcome == FETCH_PENDING) {
        if (transaction->fetch_waiter.upload != NULL)
            fetch_wake(transaction->fetch);
        return park_until(transaction, 0);
    }
    fetch_give_back(transaction->fetch, &transaction->reader, &transaction->claim);
    transaction->parts.origin_ranged = result->origin_ranged;
    if (result->purpose != PURPOSE_RESUME)
        transaction->log.result = result->logged;
    if (result->is_unverified)
        transaction->response.forwarded = "bypass";
    if (result->status != 0 && must_withhold(transaction) &&
        is_confidential_fetch(transaction->fetch))
        return refuse(transaction, 504, NOT_SHARED); /* a redirect has led to HTTPS */
    return act_on(transaction, result);
}
