#include "dataplane/proxy/transaction/lookup.h"

#include "cache/rules/validation.h"
#include "cache/store/fill.h"
#include "dataplane/proxy/transaction/deliver.h"
#include "dataplane/proxy/transaction/forward.h"
#include "dataplane/proxy/transaction/from_disk.h"
#include "dataplane/proxy/transaction/from_peer.h"
#include "dataplane/proxy/transaction/match.h"
#include "dataplane/proxy/transaction/parts.h"
#include "dataplane/proxy/transaction/pins.h"
#include "dataplane/proxy/transaction/respond.h"
#include "dataplane/proxy/transaction/sampling.h"
#include "dataplane/proxy/transaction/slices.h"

static bool is_on_its_way(const struct transaction *transaction, uint64_t absent) {
    const struct proxy *proxy = transaction->proxy;
    const struct object *object = transaction->reader.object;
    const struct record *before =
        absent / SLICE_BYTES > parts_start(&transaction->parts) / SLICE_BYTES
            ? sparse_slice(proxy->store, object, absent / SLICE_BYTES - 1)
            : NULL;
    return before != NULL && load_acquire(&before->state) == RECORD_FILLING &&
           fill_is_lively(object, proxy->loop->wall);
}

/* The origin is asked before the head goes out, so that a changed object can still be a miss, and a
 * refusal still be passed on. */
static enum step deliver_partial(struct transaction *transaction, uint64_t absent) {
    if (is_only_if_cached(transaction->request))
        return refuse(transaction, 504, "only-if-cached was asked, and only part is stored");
    transaction->response.forwarded = "partial";
    if (!is_on_its_way(transaction, absent))
        return fetch_slices(transaction, absent);
    transaction->proxy->stats->fill_joined++;
    return deliver_stored(transaction, RESULT_COLLAPSED, "collapsed");
}

static enum step deliver_hit(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    const struct object *object = transaction->reader.object;
    const struct parts *parts = &transaction->parts;
    claim_release(&transaction->claim);
    bool from_disk = transaction->disk.wait.found || is_being_restored(object);
    if (transaction->lookup.was_brought)
        return deliver_brought(transaction);
    if (object->sparse && plan_body(transaction, object_head(object))) {
        uint64_t absent = first_absent(transaction);
        if (absent != TO_THE_END)
            return deliver_partial(transaction, absent);
        from_disk |= (!parts->ranged || parts->ranges.count > 0) &&
                     sparse_slice(proxy->store, object, parts_start(parts) / SLICE_BYTES) == NULL;
    }
    if (from_disk) {
        proxy->stats->cache_hit++;
        proxy->stats->disk_hit++;
        transaction->response.forwarded = NULL;
        return deliver_stored(transaction, RESULT_DISK_HIT, "hit; detail=disk");
    }
    bool joined =
        transaction->lookup.has_waited || load_acquire(&object->record.state) == RECORD_FILLING;
    proxy->stats->cache_hit += !joined;
    proxy->stats->fill_joined += joined;
    transaction->response.forwarded = joined ? "uri-miss" : NULL;
    return deliver_stored(transaction, joined ? RESULT_COLLAPSED : RESULT_HIT,
                          joined ? "collapsed" : "hit");
}

static bool can_validate(const struct request *request, const struct object *object) {
    struct fields stored;
    fields_of_head(&stored, object_head(object));
    return has_validator(&stored) && request->http.method == METHOD_GET;
}

enum turn { TURN_GO, TURN_WAIT, TURN_LOOK_AGAIN };

static enum turn take_turn(struct transaction *transaction, enum claim_state state) {
    const struct request *request = transaction->request;
    struct claim *claim = &transaction->claim;
    tick_t limit = request->settings->timeouts.collapse;
    bool has_stale = transaction->reader.object != NULL;
    if (claim->held != 0 || says(&request->wanted, CC_NO_CACHE) || is_only_if_cached(request) ||
        has_waited(transaction, limit))
        return TURN_GO;
    if (state == CLAIM_BUSY)
        return TURN_WAIT;
    if (state == CLAIM_POINTLESS || (request->fields.present & CACHE_CONDITIONS && !has_stale))
        return TURN_GO;
    if (!claim_take(claim, transaction->proxy->loop->now, limit))
        return TURN_WAIT;
    /* Another worker may have stored it, and let go, since we looked. */
    return claim->held != 0 && transaction->proxy->store->arena.worker_count > 1 ? TURN_LOOK_AGAIN
                                                                                 : TURN_GO;
}

/* Requests for different variants of a URL do not wait for each other. */
static void aim_claim(struct transaction *transaction, const struct match *match) {
    const struct object *known = match->object != NULL ? match->object : match->other_variant;
    if (transaction->claim.held == 0)
        claim_move(
            &transaction->claim,
            request_claim(transaction->request, known != NULL ? object_variant(known) : TEXT("")));
}

static enum step miss(struct transaction *transaction, const struct match *match,
                      const char *reason) {
    struct proxy *proxy = transaction->proxy;
    const struct request *request = transaction->request;
    const struct object *stale = transaction->reader.object;
    struct fetch_spec spec = {.purpose = PURPOSE_FETCH};
    if (request->http.method == METHOD_GET)
        aim_claim(transaction, match);
    if (request->http.method == METHOD_GET && may_share_response(request)) {
        enum claim_state state = claim_look(&transaction->claim, proxy->loop->now);
        enum turn turn = take_turn(transaction, state);
        if (turn != TURN_GO)
            reader_close(proxy->store, &transaction->reader);
        if (turn == TURN_LOOK_AGAIN)
            return STEP_AGAIN;
        if (turn == TURN_WAIT) {
            proxy->stats->fill_awaited += !transaction->lookup.has_waited;
            return await_claim(transaction);
        }
        spec.is_futile = state == CLAIM_POINTLESS;
        enum verdict last = spec.is_futile ? claim_verdict(&transaction->claim) : VERDICT_STORED;
        spec.is_unshareable =
            spec.is_futile && last != VERDICT_TOO_LARGE && last != VERDICT_NOT_FRESH;
        widen_range(transaction, &spec);
    }
    if (stale != NULL && can_validate(request, stale))
        spec.purpose = PURPOSE_VALIDATE;
    return forward(transaction, spec, reason);
}

static enum step pass_by(struct transaction *transaction) {
    struct request *request = transaction->request;
    bool by_rule = request->ruling->action == ACTION_BYPASS;
    request->bypasses_store = by_rule || request->http.method <= METHOD_HEAD;
    transaction->proxy->stats->cache_bypassed += by_rule;
    return forward(transaction, (struct fetch_spec){.purpose = PURPOSE_FETCH},
                   request->bypasses_store ? "bypass" : "method");
}

/* A fill that goes from start to end may take hours to reach a range that the origin would send
 * now. */
static bool is_worth_joining(const struct request *request, const struct object *object) {
    struct ranges ranges;
    if (load_acquire(&object->record.state) != RECORD_FILLING || is_being_restored(object))
        return true;
    if (fill_has_gone_quiet(object, request->proxy->loop->wall))
        return false;
    return object->body_id == 0 || object->freshness.flags & IGNORES_RANGES ||
           !ranges_parse(field_value(&request->fields, FIELD_RANGE), &ranges) ||
           ranges.each[0].start <= load_acquire(&object->available) + SLICE_BYTES;
}

static bool open_reader(struct transaction *transaction, const struct object *object) {
    bool was_brought = transaction->disk.wait.found || transaction->lookup.was_brought;
    return (was_brought ? reader_open_first : reader_open)(transaction->proxy->store,
                                                           &transaction->reader, object);
}

static struct match look_up(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct request *request = transaction->request;
    uint64_t namespace_id = request->namespace_id;
    struct text url = proxy_stored_url(proxy, &request->http.url, request->ruling, &request->fields,
                                       request->has_key ? NULL : &request->key);
    request->has_key = true;
    request->is_owned_elsewhere =
        routers_place(transaction->all->routers, request, WHOLE_OBJECT).is_elsewhere;
    if (!transaction->lookup.is_counted && transaction->stream != NULL &&
        !is_only_if_cached(request) && is_sample_due(&transaction->all->sampling))
        take_samples(transaction->all,
                     &(struct sample){&transaction->request->client, &request->fields, namespace_id,
                                      &request->key, url,
                                      is_confidential(request->site, request->http.url.scheme)});
    transaction->lookup.is_counted = true;
    return find_match(proxy, store_search(proxy->store, &request->key, url), namespace_id,
                      &request->fields, &request->wanted);
}

static bool may_revalidate_later(const struct transaction *transaction) {
    const struct request *request = transaction->request;
    return transaction->stream != NULL &&
           !(transaction->rights.is_peer && is_only_if_cached(request)) &&
           request_takes_stale(request, transaction->reader.object, EXCUSE_REVALIDATING);
}

/* What is stored cannot be served as it is. */
static enum step validate(struct transaction *transaction, const struct match *match) {
    const struct object *object = match->object;
    enum step step;
    if (match->reuse != REUSE_NEVER && is_being_restored(object) &&
        await_whole_body(transaction, object, &step))
        return step;
    bool at_hand = match->reuse != REUSE_NEVER &&
                   load_acquire(&object->record.state) == RECORD_COMPLETE &&
                   open_reader(transaction, object);
    if (at_hand && match->reuse == REUSE_STALE && may_revalidate_later(transaction)) {
        claim_release(&transaction->claim);
        fetch_revalidate(transaction->all->fetches, transaction->request, object);
        return deliver_stale(transaction, "hit; detail=stale-while-revalidate");
    }
    return miss(transaction, match, match->reuse == REUSE_STALE ? "stale" : "request");
}

/* Another cache does better to go elsewhere, as it can then store what it gets. */
static enum step do_without_store(struct transaction *transaction) {
    transaction->proxy->stats->pool_bypassed++;
    reader_close(transaction->proxy->store, &transaction->reader);
    claim_release(&transaction->claim);
    return is_from_another_cache(transaction) || transaction->stream == NULL
               ? refuse(transaction, 504, "this node is catching up with its pool's purges")
               : pass_by(transaction);
}

enum step on_lookup(struct transaction *transaction) {
    const struct request *request = transaction->request;
    if (!is_cacheable(&request->http) || request->ruling->action == ACTION_BYPASS ||
        request->settings->community.role == ROLE_PARENT || is_relayed_for_child(transaction))
        return pass_by(transaction);
    if (unlikely(transaction->all->may_lack_purges))
        return do_without_store(transaction);
    reader_close(transaction->proxy->store, &transaction->reader);
    struct match match = look_up(transaction);
    enum step step;
    if (match.object == NULL && promote_object(transaction, &step))
        return step;
    if (match.object != NULL && match.object->freshness.flags & CONFIDENTIAL &&
        must_withhold(transaction))
        return refuse(transaction, 504, NOT_SHARED);
    if (match.object == NULL || !is_worth_joining(request, match.object))
        return miss(transaction, &match, match.other_variant != NULL ? "vary-miss" : "uri-miss");
    if (match.reuse != REUSE_FRESH)
        return validate(transaction, &match);
    if (!open_reader(transaction, match.object) || is_verifying_copy(transaction))
        return miss(transaction, &match, "miss");
    if (likely(may_hold_body(transaction)))
        return deliver_hit(transaction);
    reader_close(transaction->proxy->store, &transaction->reader);
    claim_release(&transaction->claim);
    return pass_by(transaction);
}
