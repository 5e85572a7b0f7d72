#include "dataplane/proxy/upstream/answer.h"

#include "cache/rules/validation.h"
#include "dataplane/proxy/fill/slices.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/hop/overlay.h"
#include "dataplane/proxy/hop/to_peer.h"
#include "dataplane/proxy/services/purge.h"
#include "dataplane/proxy/stored/stale.h"
#include "dataplane/proxy/upstream/forward.h"
#include "dataplane/proxy/upstream/relay.h"

/* A chunked head is held this long, so that a bad first chunk can still become a 502. */
#define FIRST_CHUNK_WAIT (100 * MILLISECOND)

/* The rest of an abandoned body can come only from a response that says it is the same one. */
static enum step resume(struct request *request) {
    const struct object *object = request->reader.object;
    const struct head *answer = &request->answer.head;
    struct fields stored;
    fields_of_head(&stored, object_head(object));
    uint64_t length;
    bool same_length = !text_to_number(field_value(&stored, FIELD_CONTENT_LENGTH), &length) ||
                       (answer->body.framing == FRAMING_LENGTH && answer->body.left == length);
    if (answer->status != object->status || !same_length ||
        !validators_agree(&stored, &answer->fields))
        return refuse(request, 502, OBJECT_CHANGED);
    return go(request, REQUEST_CATCH_UP);
}

/* RFC 9111, 4.3.5. */
static bool head_confirms_stored(const struct request *request) {
    const struct head *answer = &request->answer.head;
    const struct object *object = request->reader.object;
    struct fields stored;
    fields_of_head(&stored, object_head(object));
    return request->asked.head.method == METHOD_HEAD && answer->status == object->status &&
           same_representation(&stored, &answer->fields) &&
           (answer->body.framing != FRAMING_LENGTH || answer->body.left == object->available);
}

static bool is_error(uint16_t status) {
    return status == 500 || (status >= 502 && status <= 504); /* RFC 5861, 4 */
}

/* The reader has a stale response. False if the answer takes its place. */
static bool reuse_stale(struct request *request, enum step *step) {
    struct proxy *proxy = request->proxy;
    uint16_t status = request->answer.head.status;
    bool validating = request->purpose == PURPOSE_VALIDATE;
    if ((validating && status == 304) || head_confirms_stored(request)) {
        *step = refresh(request);
        return true;
    }
    bool is_no_answer =
        is_error(status) || (is_checking_copy(request) && (status >= 500 || status == 429));
    if (is_no_answer && (is_background(request) || stale_will_do(request, EXCUSE_ERROR))) {
        settle(request, VERDICT_FAILED);
        *step = deliver_stale(request, "detail=stale-if-error");
        return true;
    }
    proxy->stats->cache_miss += validating;
    if (validating)
        request->account.result = status < 500 ? RESULT_MODIFIED : RESULT_FAILED_ERROR;
    remove_if_superseded(request);
    reader_close(proxy->view, &request->reader);
    request->purpose = PURPOSE_FETCH;
    return false;
}

enum step on_answer(struct request *request) {
    const struct head *asked = &request->asked.head, *answer = &request->answer.head;
    struct upstream *upstream = &request->upstream;
    request->received = request->proxy->loop->wall;
    upstream->answered = true;
    upstream->body = response_body(answer, asked->method);
    /* An origin that ignored a body would take it for the next client's request. And NTLM and
     * Negotiate authorise the connection, so one that carried credentials is not shared either. */
    upstream->reusable = answer->keep_alive && request->purpose != PURPOSE_TUNNEL &&
                         !request->has_body && !fields_have(&asked->fields, FIELD_AUTHORIZATION);
    if (is_direct(request))
        note_delay(&request->proxy->stats->origin_delay,
                   request->proxy->loop->now - request->fetch_began);
    if (is_direct(request) && uses_overlay(request->proxy->settings))
        note_origins_distance(request);

    enum step step;
    if (!is_direct(request) && !accept_peers_answer(request, &step))
        return step;
    if (request->purpose == PURPOSE_RESUME)
        return resume(request);
    if (request->purpose == PURPOSE_SLICES)
        return on_slices_answer(request);
    if (request->reader.object != NULL && reuse_stale(request, &step))
        return step;
    if (asked->method > METHOD_TRACE && answer->status < 400)
        return invalidate(request);
    /* Only the first of several ranges was asked for, and the others may yet be there. */
    if (answer->status == 416 && request->asks_range &&
        text_has(field_value(&asked->fields, FIELD_RANGE), ","))
        return ask_again_plainly(request);
    return go(request, REQUEST_AWAIT_BODY);
}

enum step on_await_body(struct request *request) {
    struct upstream *upstream = &request->upstream;
    struct text bytes;
    enum inflow inflow = body_peek(&upstream->body, upstream->conn, &bytes);
    if (inflow == INFLOW_MALFORMED)
        return refuse_answer(request, "a chunk of the body is malformed");
    if (inflow == INFLOW_CUT) {
        request->proxy->stats->origin_cut_off += is_direct(request);
        return refuse(request, 502, "the origin closed the connection before the body");
    }
    if (inflow == INFLOW_WAIT && upstream->body.framing == FRAMING_CHUNKED && request->uploaded &&
        !has_waited(request, FIRST_CHUNK_WAIT))
        return park(request, FIRST_CHUNK_WAIT);
    bool fillable = request->asked.head.method == METHOD_GET && !request->uncached;
    return fillable ? go(request, REQUEST_STORE) : begin_relay(request);
}
