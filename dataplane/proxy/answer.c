/* What to do with the origin's response: refresh a stored one, store it, or only relay it. */
#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/proxy/filler.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/steps.h"

/* A chunked head is held this long, so that a bad first chunk can still become a 502. */
#define FIRST_CHUNK_WAIT (100 * MILLISECOND)

/* Fills in `spec` but for the head and length, and says whether the response may be stored. */
static bool describe(struct request *request, const struct fields *fields, uint16_t status,
                     struct builder *variant, struct object_spec *spec) {
    const struct settings *settings = request->proxy->settings;
    struct transaction transaction = {
        .request = &request->asked.head.fields,
        .response = fields,
        .status = status,
        .requested = request->requested,
        .received = request->received,
        .age = age_field(&request->answer.head.fields),
    };
    struct heuristic heuristic = {(uint32_t)settings->cache.heuristic_percent,
                                  (uint32_t)(settings->cache.heuristic_max / SECOND)};
    put_variant(variant, fields, transaction.request);
    *spec = (struct object_spec){
        .key = request->key,
        .url = request_url(request),
        .variant = built(variant),
        .realm = request->listener.realm,
        .status = status,
        .purges = request->purges,
    };
    return may_store(&transaction, heuristic, &spec->freshness) && !variant->overflowed;
}

static enum step ask_again_plainly(struct request *request) {
    struct proxy *proxy = request->proxy;
    store_remove(proxy->view, request->reader.object);
    reader_close(proxy->view, &request->reader);
    request->purpose = PURPOSE_FETCH;
    proxy->stats->cache_miss++;
    return go(request, REQUEST_CONNECT);
}

static enum step refresh(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct object *old = request->reader.object;
    const struct head *update = &request->answer.head;
    upstream_release(&request->upstream, &proxy->origins);
    struct fields stored, merged;
    fields_of_head(&stored, object_head(old));
    struct builder out = BUILDER_ON(proxy->head_room);
    put(&out, text_between(object_head(old).data, stored.lines.data));
    put_surviving_fields(&out, &stored, &update->fields);
    put_origin_fields(&out, proxy, update);
    if (old->status != 204)
        put_length(&out, old->available);
    if (!validators_agree(&stored, &update->fields) || out.overflowed || out.len > HEAD_MAX)
        return ask_again_plainly(request);

    fields_of_head(&merged, built(&out));
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct object_spec spec;
    bool storable = describe(request, &merged, old->status, &variant, &spec);
    spec.head = built(&out);
    spec.length = old->available;
    if (storable)
        store_refresh(proxy->view, old, &spec);
    else
        store_remove(proxy->view, old);
    proxy->stats->cache_revalidated++;
    request->from_cache = true;
    return begin_delivery(request, &out, true, age_at(&spec.freshness, proxy->loop->wall),
                          "fwd-status=304");
}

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
        return refuse(request, 502, "the object changed at the origin");
    request->resume_at = request->reader.offset;
    request->reader.offset = 0;
    return go(request, REQUEST_CATCH_UP);
}

enum step on_answer(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct head *asked = &request->asked.head, *answer = &request->answer.head;
    struct upstream *upstream = &request->upstream;
    request->received = proxy->loop->wall;
    upstream->answered = true;
    upstream->body = response_body(answer, asked->method);
    /* An origin that ignored a body would take it for the next client's request. And NTLM and
     * Negotiate authorise the connection, so one that carried credentials is not shared either. */
    upstream->reusable = answer->keep_alive && !request->has_body &&
                         !fields_have(&asked->fields, FIELD_AUTHORIZATION);

    if (request->purpose == PURPOSE_RESUME)
        return resume(request);
    if (request->purpose == PURPOSE_VALIDATE) {
        if (answer->status == 304)
            return refresh(request);
        proxy->stats->cache_miss++;
        if (answer->status < 500)
            store_remove(proxy->view, request->reader.object);
        reader_close(proxy->view, &request->reader);
    }
    if (asked->method > METHOD_TRACE && answer->status < 400) /* RFC 9111, 4.4 */
        proxy->stats->cache_invalidated +=
            store_purge(proxy->view, request_url(request), request->listener.realm);
    return go(request, REQUEST_AWAIT_BODY);
}

static void put_stored_part(struct builder *out, const struct request *request) {
    const struct head *answer = &request->answer.head;
    put_status_line(out, answer);
    put_origin_fields(out, request->proxy, answer);
    if (answer->body.framing == FRAMING_LENGTH && answer->status != 204)
        put_length(out, answer->body.left);
}

static enum step begin_relay(struct request *request) {
    struct builder out = BUILDER_ON(request->proxy->head_room);
    put_stored_part(&out, request);
    put_age(&out, age_field(&request->answer.head.fields));
    request->framing = request->upstream.body.framing;
    if (request->framing == FRAMING_CHUNKED || request->framing == FRAMING_CLOSE)
        request->framing = put_open_framing(&out, &request->asked.head);
    if (!send_head(request, &out, ""))
        return refuse(request, 503, "workers.buffers is used up");
    return go(request, REQUEST_RELAY);
}

enum step on_await_body(struct request *request) {
    struct upstream *upstream = &request->upstream;
    struct text bytes;
    enum inflow inflow = body_peek(&upstream->body, upstream->conn, &bytes);
    if (inflow == INFLOW_MALFORMED)
        return refuse_answer(request, "a chunk of the body is malformed");
    if (inflow == INFLOW_CUT) {
        request->proxy->stats->origin_cut_off++;
        return refuse(request, 502, "the origin closed the connection before the body");
    }
    if (inflow == INFLOW_WAIT && upstream->body.framing == FRAMING_CHUNKED && request->uploaded &&
        !has_waited(request, FIRST_CHUNK_WAIT))
        return park(request, FIRST_CHUNK_WAIT);
    /* A body that ends with the connection looks the same when the origin dies half way. */
    bool fillable = request->asked.head.method == METHOD_GET && !request->has_body &&
                    upstream->body.framing != FRAMING_CLOSE;
    return fillable ? go(request, REQUEST_STORE) : begin_relay(request);
}

enum step on_store(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct head *answer = &request->answer.head;
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room), out = BUILDER_ON(proxy->head_room);
    struct object_spec spec;
    if (!describe(request, &answer->fields, answer->status, &variant, &spec)) {
        proxy->stats->cache_uncacheable++;
        return begin_relay(request);
    }
    const struct body *body = &request->upstream.body;
    spec.length = body->framing == FRAMING_CHUNKED ? LENGTH_UNKNOWN : body->left;
    if (spec.length != LENGTH_UNKNOWN && spec.length > largest_object(proxy)) {
        proxy->stats->cache_too_large++;
        return begin_relay(request);
    }
    put_stored_part(&out, request);
    spec.head = built(&out);

    struct fill fill;
    enum fill_start start =
        pool_available(&proxy->fillers) > 0 ? fill_begin(proxy->view, &fill, &spec) : FILL_REFUSED;
    if (start == FILL_NO_SPACE && keep_waiting_for_space(proxy, &request->short_since))
        return poll_later(request);
    if (start != FILL_STARTED)
        return begin_relay(request);
    bool opened = reader_open(proxy->view, &request->reader, fill.object);
    ASSERT(opened); /* it has no slices yet to be missing */
    filler_start(pool_take(&proxy->fillers), request, &fill);
    return begin_delivery(request, &out, spec.length != LENGTH_UNKNOWN,
                          age_at(&spec.freshness, proxy->loop->wall), "stored");
}

enum step on_relay(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct upstream *upstream = &request->upstream;
    enum pump uploading = upload(request);
    if (uploading == PUMP_MALFORMED || uploading == PUMP_CUT)
        return refuse(request, 400, "the request's body is broken");

    uint64_t moved = 0;
    enum pump result =
        body_pump(&upstream->body, upstream->conn, request->client->conn, request->framing, &moved);
    proxy->stats->origin_bytes += moved;
    if (moved > 0)
        request->since = proxy->loop->now;
    if (result == PUMP_DONE)
        return complete(request);
    if (result == PUMP_NEEDS_ROOM)
        return park(request, 0);
    tick_t limit = proxy->settings->timeouts.response;
    if (result == PUMP_MALFORMED || result == PUMP_CUT || has_waited(request, limit)) {
        proxy->stats->origin_cut_off++;
        return refuse(request, 502, "the origin's body is broken");
    }
    bool polling = result == PUMP_NEEDS_BUFFERS || uploading == PUMP_NEEDS_BUFFERS;
    return polling ? poll_later(request) : park(request, limit);
}
