#include "dataplane/proxy/stored/stale.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/proxy/fill/storing.h"
#include "dataplane/proxy/hop/overlay.h"
#include "dataplane/proxy/hop/to_peer.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/stored/deliver.h"
#include "dataplane/proxy/upstream/dial.h"
#include "dataplane/proxy/upstream/forward.h"

bool stale_will_do(const struct request *request, enum excuse excuse) {
    const struct object *object = request->reader.object;
    struct fields stored;
    fields_of_head(&stored, object_head(object));
    struct staleness staleness = {
        .freshness = &object->freshness,
        .given = response_directives(&stored, request->listener.mode == MODE_REVERSE),
        .wanted = directives_of(&request->asked.head.fields),
        .unreachable_max = (uint32_t)(request->proxy->settings->cache.max_stale / SECOND),
    };
    return is_checking_copy(request) ||
           (!is_background(request) &&
            may_serve_stale(&staleness, excuse, request->proxy->loop->wall));
}

enum step deliver_stale(struct request *request, const char *details) {
    struct proxy *proxy = request->proxy;
    end_attempts(request);
    resolver_cancel(&request->name);
    upstream_release(&request->upstream, &proxy->origins);
    if (is_checking_copy(request))
        return deliver_from_overlay(request);
    proxy->stats->cache_stale += !is_background(request);
    return deliver_stored(
        request, request->forwarded != NULL ? RESULT_FAILED_OLD : RESULT_STALE_HIT, details);
}

bool remove_if_superseded(struct request *request) {
    uint16_t status = request->answer.head.status;
    bool moved_or_gone = (status / 100 == 3 && status != 304) || status == 404 || status == 410;
    /* A refusal of this one request, or an outage, says nothing of the object. */
    bool superseded = status < 300 || (moved_or_gone && !merges_urls(&request->ruling)) ||
                      (status == 416 && request->purpose == PURPOSE_SLICES);
    return superseded && !request->uncached &&
           store_remove_body(request->proxy->view, request->reader.object);
}

static bool copy_question(struct request *copy, const struct request *request) {
    struct proxy *proxy = request->proxy;
    copy->listener = request->listener;
    copy->ruling = request->ruling;
    copy->destination = request->destination;
    copy->key = request->key;
    copy->has_key = true;
    if (!head_append(&copy->asked, &proxy->head_buffers,
                     text_first(kept_bytes(&request->asked), request->asked.head.len)))
        return false;
    head_parse(&copy->asked.head, kept_bytes(&copy->asked));
    copy->asked.head.method = METHOD_GET;
    return admit_request(proxy->settings, &copy->listener, &copy->asked.head, &copy->url).status ==
           0;
}

void revalidate_in_background(const struct request *request) {
    struct proxy *proxy = request->proxy;
    struct claim claim = request_claim(request);
    if (claim_look(&claim, proxy->loop->now) == CLAIM_BUSY ||
        !claim_take(&claim, proxy->loop->now, proxy->settings->timeouts.collapse))
        return;
    struct client *client = buffers_low(proxy->tcp->buffers) ? NULL : client_in_background(proxy);
    if (client == NULL) {
        claim_release(&claim);
        return;
    }
    struct request *copy = request_create(client);
    copy->claim = claim;
    if (!copy_question(copy, request) ||
        !reader_open(proxy->view, &copy->reader, request->reader.object)) {
        complete(copy);
        return;
    }
    copy->purpose = PURPOSE_VALIDATE;
    go(copy, REQUEST_ROUTE);
    task_wake(proxy->loop, request_task(copy));
}

static void put_merged_head(struct builder *out, const struct request *request,
                            const struct fields *stored) {
    const struct object *old = request->reader.object;
    const struct head *update = &request->answer.head;
    put(out, text_between(object_head(old).data, stored->lines.data));
    put_surviving_fields(out, stored, &update->fields);
    put_updated_fields(out, request->proxy, update);
    if (old->status != 204)
        put_length(out, old->available);
}

static void store_merged(struct request *request, struct text head, size_t shareable_len,
                         struct object_spec *spec) {
    struct view *view = request->proxy->view;
    const struct object *old = request->reader.object;
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct fields merged;
    fields_of_head(&merged, head);
    enum verdict verdict = describe(request, &merged, old->status, &variant, spec);
    spec->head = spec->freshness.flags & WITH_COOKIES ? head : text_first(head, shareable_len);
    spec->length = old->available;
    if (verdict != VERDICT_STORED)
        store_remove(view, old);
    else if (!store_refresh(view, old, spec))
        verdict = VERDICT_NO_SPACE;
    else if (!is_fresh(&spec->freshness, request->received))
        verdict = VERDICT_NOT_FRESH;
    settle(request, verdict);
}

enum step refresh(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct object *old = request->reader.object;
    const struct head *update = &request->answer.head;
    upstream_release(&request->upstream, &proxy->origins);
    count_peer_hit(request);
    struct fields stored;
    fields_of_head(&stored, object_head(old));
    struct builder out = BUILDER_ON(proxy->head_room);
    put_merged_head(&out, request, &stored);
    size_t shareable_len = out.len;
    put_cookies(&out, update);

    /* A 304 that names another tag updates nothing (RFC 9111, 4.3.4). It still says that ours will
     * do, as servers that compress add to their tags, but that is not taken on trust twice. */
    bool agrees = validators_agree(&stored, &update->fields);
    if (!agrees || out.overflowed || out.len > HEAD_MAX) {
        store_remove(proxy->view, old);
        if (old->freshness.flags & ALWAYS_VALIDATE || old->sparse ||
            !fields_have(&stored, FIELD_ETAG) || fields_have(&update->fields, FIELD_SET_COOKIE))
            return is_background(request) ? complete(request) : ask_again_plainly(request);
        proxy->stats->cache_revalidated++;
        claim_release(&request->claim);
        return deliver_stored(request, RESULT_UNMODIFIED, "fwd-status=304");
    }
    struct object_spec spec;
    store_merged(request, built(&out), shareable_len, &spec);
    proxy->stats->cache_revalidated += update->status == 304;
    request->from_cache = true;
    request->account.result = RESULT_UNMODIFIED;
    return begin_delivery(request, &out, true, age_at(&spec.freshness, proxy->loop->wall),
                          update->status == 304 ? "fwd-status=304" : "");
}

/* A fill with no reader would stop, and leave neither the old response nor the new. */
enum step on_follow(struct request *request) {
    struct text bytes;
    while (reader_peek(request->proxy->view, &request->reader, &bytes) == READ_BYTES)
        request->reader.offset += bytes.len;
    return request->filler != NULL ? park(request, 0) : complete(request);
}
