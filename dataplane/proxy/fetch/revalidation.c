#include "dataplane/proxy/fetch/revalidation.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/proxy/common/forwarding.h"
#include "dataplane/proxy/fetch/heads.h"
#include "dataplane/proxy/fetch/storing.h"

bool remove_if_superseded(struct fetch *fetch) {
    uint16_t status = response_of(fetch)->status;
    bool moved_or_gone = (status / 100 == 3 && status != 304) || says_gone(status);
    /* A refusal of this one request, or an outage, says nothing of the object. */
    bool superseded = status < 300 || (moved_or_gone && !merges_urls(fetch->request->ruling)) ||
                      (status == 416 && fetch->spec.purpose == PURPOSE_SLICES);
    return superseded && !fetch->request->bypasses_store &&
           store_remove_body(fetch->proxy->store, fetch->spec.stored.object);
}

static void store_refreshed(struct fetch *fetch, struct text head, size_t shareable_len) {
    struct store_handle *store = fetch->proxy->store;
    const struct object *old = fetch->spec.stored.object;
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct object_spec spec;
    struct fields merged;
    fields_of_head(&merged, head);
    enum verdict verdict = describe(fetch, &merged, old->status, &variant, &spec);
    spec.head = spec.freshness.flags & WITH_COOKIES ? head : text_first(head, shareable_len);
    spec.length = old->available;
    spec.freshness.flags |= old->freshness.flags & CONFIDENTIAL;
    if (verdict != VERDICT_STORED)
        store_remove(store, old);
    else if (!store_refresh(store, old, &spec))
        verdict = store_purged_since(store, &spec) ? VERDICT_PURGED : VERDICT_NO_SPACE;
    else if (!is_fresh(&spec.freshness, fetch->received))
        verdict = VERDICT_NOT_FRESH;
    fetch->result.age = age_at(&spec.freshness, fetch->proxy->loop->wall);
    fetch_settle(fetch, verdict);
}

/* A 304 that names another tag updates nothing (RFC 9111, 4.3.4). It still says that ours will do,
 * as servers that compress add to their tags, but that is not taken on trust twice. */
static enum step use_once_more(struct fetch *fetch, const struct fields *stored) {
    const struct object *old = fetch->spec.stored.object;
    store_remove(fetch->proxy->store, old);
    if (old->freshness.flags & ALWAYS_VALIDATE || old->sparse || !fields_have(stored, FIELD_ETAG) ||
        fields_have(response_of(fetch)->fields, FIELD_SET_COOKIE))
        return fetch->spec.is_background ? fetch_conclude(fetch, FETCH_PASSED, FETCH_DONE)
                                         : ask_again_plainly(fetch);
    fetch->proxy->stats->cache_revalidated++;
    claim_release(&fetch->claim);
    return fetch_conclude(fetch, FETCH_CONFIRMED, FETCH_DONE);
}

/* After a 304, or a 200 to HEAD. */
static enum step refresh(struct fetch *fetch, const struct fields *stored) {
    const struct http_response *update = response_of(fetch);
    struct builder head = BUILDER_ON(fetch->proxy->head_room);
    route_report(&fetch->route, HOP_GAVE_HIT);
    put_refreshed_head(&head, fetch, fetch->spec.stored.object);
    size_t shareable_len = head.len;
    if (!fetch->origin.is_stranger)
        put_cookies(&head, update->fields);
    if (!validators_agree(stored, update->fields) || head.overflowed || head.len > HEAD_MAX)
        return use_once_more(fetch, stored);
    store_refreshed(fetch, built(&head), shareable_len);
    fetch->proxy->stats->cache_revalidated += update->status == 304;
    fetch->result.body = BODY_SIZED;
    return fetch_conclude(fetch, FETCH_REFRESHED, FETCH_DONE);
}

/* RFC 9111, 4.3.5. */
static bool head_confirms(const struct fetch *fetch, const struct fields *stored) {
    const struct http_response *response = response_of(fetch);
    const struct object *object = fetch->spec.stored.object;
    return fetch_method(&fetch->spec) == METHOD_HEAD && response->status == object->status &&
           same_representation(stored, response->fields) &&
           (response->stated_length == NO_STATED_LENGTH ||
            response->stated_length == object->available);
}

static bool is_excused_error(const struct fetch *fetch) {
    const struct object *object = fetch->spec.stored.object;
    uint16_t status = response_of(fetch)->status;
    if (fetch->route.must_verify && is_fresh(&object->freshness, fetch->proxy->loop->wall))
        return status >= 500 || status == 429; /* the origin has not contradicted the copy */
    bool is_error = status == 500 || is_gateway_error(status); /* RFC 5861, 4 */
    return is_error &&
           (fetch->spec.is_background || request_takes_stale(fetch->request, object, EXCUSE_ERROR));
}

bool keep_stored(struct fetch *fetch, enum step *step) {
    uint16_t status = response_of(fetch)->status;
    bool is_validating = fetch->spec.purpose == PURPOSE_VALIDATE;
    struct fields stored;
    fields_of_head(&stored, object_head(fetch->spec.stored.object));
    if ((is_validating && status == 304) || head_confirms(fetch, &stored)) {
        *step = refresh(fetch, &stored);
        return true;
    }
    if (is_excused_error(fetch)) {
        fetch_settle(fetch, VERDICT_FAILED);
        *step = fetch_conclude(fetch, FETCH_KEPT_STALE, FETCH_DONE);
        return true;
    }
    fetch->proxy->stats->cache_miss += is_validating;
    if (is_validating)
        fetch->result.logged = status < 500 ? RESULT_MODIFIED : RESULT_FAILED_ERROR;
    remove_if_superseded(fetch);
    reader_close(fetch->proxy->store, &fetch->spec.stored);
    fetch->spec.purpose = PURPOSE_FETCH;
    return false;
}
