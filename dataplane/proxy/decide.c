#include "dataplane/proxy/decide.h"

#include "cache/rules/validation.h"
#include "dataplane/proxy/fill/filler.h"
#include "dataplane/proxy/fill/slices.h"
#include "dataplane/proxy/hop/overlay.h"
#include "dataplane/proxy/reports/demand.h"
#include "dataplane/proxy/services/from_peer.h"
#include "dataplane/proxy/stored/deliver.h"
#include "dataplane/proxy/stored/from_disk.h"
#include "dataplane/proxy/stored/parts.h"
#include "dataplane/proxy/stored/stale.h"
#include "dataplane/proxy/upstream/forward.h"

static bool is_on_its_way(const struct request *request, uint64_t absent) {
    const struct proxy *proxy = request->proxy;
    const struct object *object = request->reader.object;
    const struct record *before = absent / SLICE_BYTES > parts_start(&request->parts) / SLICE_BYTES
                                      ? sparse_slice(proxy->view, object, absent / SLICE_BYTES - 1)
                                      : NULL;
    return before != NULL && load_acquire(&before->state) == RECORD_FILLING &&
           fill_is_lively(object, proxy->loop->wall);
}

/* The origin is asked before the head goes out, so that a changed object can still be a miss, and a
 * refusal still be passed on. */
static enum step deliver_partial(struct request *request, uint64_t absent) {
    struct proxy *proxy = request->proxy;
    if (is_only_if_cached(&request->asked.head))
        return refuse(request, 504, "only-if-cached was asked, and only part is stored");

    request->forwarded = "partial";
    if (!is_on_its_way(request, absent))
        return fetch_slices(request, absent);
    proxy->stats->fill_joined++;
    return deliver_stored(request, RESULT_COLLAPSED, "collapsed");
}

static enum step deliver_hit(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct object *object = request->reader.object;
    claim_release(&request->claim);
    bool from_disk = request->disk.wait.found || is_being_restored(object);
    if (request->routing.overlay.has_found)
        return deliver_from_overlay(request);
    if (object->sparse && plan_body(request, object_head(object))) {
        uint64_t absent = first_absent(request);
        if (absent != TO_THE_END)
            return deliver_partial(request, absent);
        from_disk |=
            (!request->parts.ranged || request->parts.ranges.count > 0) &&
            sparse_slice(proxy->view, object, parts_start(&request->parts) / SLICE_BYTES) == NULL;
    }
    if (from_disk) {
        proxy->stats->cache_hit++;
        proxy->stats->disk_hit++;
        request->forwarded = NULL;
        return deliver_stored(request, RESULT_DISK_HIT, "hit; detail=disk");
    }
    bool joined = request->waited || load_acquire(&object->record.state) == RECORD_FILLING;
    proxy->stats->cache_hit += !joined;
    proxy->stats->fill_joined += joined;
    request->forwarded = joined ? "uri-miss" : NULL;
    return deliver_stored(request, joined ? RESULT_COLLAPSED : RESULT_HIT,
                          joined ? "collapsed" : "hit");
}

static bool can_validate(const struct request *request, const struct object *object) {
    struct fields stored;
    fields_of_head(&stored, object_head(object));
    return has_validator(&stored) && request->asked.head.method == METHOD_GET;
}

bool is_ordinary(const struct head *head, const struct directives *wanted) {
    return head->method == METHOD_GET && !says(wanted, CC_NO_STORE) &&
           !(head->fields.present & (ORIGIN_ONLY_FIELDS | FIELD_BIT(AUTHORIZATION)));
}

enum turn { TURN_GO, TURN_WAIT, TURN_LOOK_AGAIN };

static enum turn await_turn(struct request *request, const struct directives *wanted,
                            bool has_stale) {
    struct proxy *proxy = request->proxy;
    const struct fields *fields = &request->asked.head.fields;
    tick_t now = proxy->loop->now, limit = proxy->settings->timeouts.collapse;
    if (request->claim.held != 0 || says(wanted, CC_NO_CACHE) || says(wanted, CC_ONLY_IF_CACHED) ||
        has_waited(request, limit))
        return TURN_GO;
    enum claim_state state = claim_look(&request->claim, now);
    if (state == CLAIM_BUSY)
        return TURN_WAIT;
    if (state == CLAIM_POINTLESS || (fields->present & CACHE_CONDITIONS && !has_stale))
        return TURN_GO;
    if (!claim_take(&request->claim, now, limit))
        return TURN_WAIT;
    /* Another worker may have stored it, and let go, since we looked. */
    return request->claim.held != 0 && proxy->tcp->net->worker_count > 1 ? TURN_LOOK_AGAIN
                                                                         : TURN_GO;
}

static enum step miss(struct request *request, const struct directives *wanted,
                      const char *reason) {
    const struct object *stale = request->reader.object;
    if (is_ordinary(&request->asked.head, wanted)) {
        enum turn turn = await_turn(request, wanted, stale != NULL);
        if (turn != TURN_GO)
            reader_close(request->proxy->view, &request->reader);
        if (turn == TURN_LOOK_AGAIN)
            return STEP_AGAIN;
        if (turn == TURN_WAIT) {
            request->proxy->stats->fill_awaited += !request->waited;
            request->waited = true;
            return poll_later(request);
        }
        widen_range(request);
    }
    if (stale != NULL && can_validate(request, stale))
        request->purpose = PURPOSE_VALIDATE;
    return forward(request, reason);
}

static enum step pass_by(struct request *request) {
    bool by_rule = request->ruling.action == ACTION_BYPASS;
    request->uncached = by_rule || request->asked.head.method <= METHOD_HEAD;
    request->proxy->stats->cache_bypassed += by_rule;
    return forward(request, request->uncached ? "bypass" : "method");
}

/* A fill that goes from start to end may take hours to reach a range that the origin would send
 * now. */
static bool is_worth_joining(const struct request *request, const struct object *object) {
    const struct fields *fields = &request->asked.head.fields;
    struct ranges ranges;
    if (load_acquire(&object->record.state) != RECORD_FILLING || is_being_restored(object))
        return true;
    if (fill_has_gone_quiet(object, request->proxy->loop->wall))
        return false;
    return object->body_id == 0 || object->freshness.flags & IGNORES_RANGES ||
           !ranges_parse(field_value(fields, FIELD_RANGE), &ranges) ||
           ranges.each[0].start <= load_acquire(&object->available) + SLICE_BYTES;
}

static bool open_reader(struct request *request, const struct object *object) {
    bool was_brought = request->disk.wait.found || request->routing.overlay.has_found;
    return (was_brought ? reader_open_first : reader_open)(request->proxy->view, &request->reader,
                                                           object);
}

enum step on_lookup(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct head *head = &request->asked.head;
    if (!request_is_cacheable(head) || request->ruling.action == ACTION_BYPASS ||
        proxy->settings->community.role == ROLE_PARENT || is_relayed_for_child(request))
        return pass_by(request);
    reader_close(proxy->view, &request->reader);
    struct text url = proxy_stored_url(proxy, &request->url, &request->ruling,
                                       request->has_key ? NULL : &request->key);
    request->has_key = true;
    if (request->claim.held == 0 && head->method == METHOD_GET)
        request->claim = request_claim(request);
    struct directives wanted = directives_of(&head->fields);
    if (!request->is_counted && !is_background(request) && !says(&wanted, CC_ONLY_IF_CACHED))
        note_demand(request->client, head, &request->key, url);
    request->is_counted = true;
    struct match match =
        find_match(proxy->view, store_search(proxy->view, &request->key, url),
                   request->listener.realm, &head->fields, &wanted, proxy->loop->wall);
    enum step step;
    if (match.object == NULL && recall_object(request, &step))
        return step;
    if (match.object == NULL || !is_worth_joining(request, match.object))
        return miss(request, &wanted, match.other_variant ? "vary-miss" : "uri-miss");
    if (match.reuse == REUSE_FRESH)
        return open_reader(request, match.object) && !is_checking_copy(request)
                   ? deliver_hit(request)
                   : miss(request, &wanted, "miss");
    if (match.reuse != REUSE_NEVER && is_being_restored(match.object) &&
        await_whole_body(request, match.object, &step))
        return step;
    bool at_hand = match.reuse != REUSE_NEVER &&
                   load_acquire(&match.object->record.state) == RECORD_COMPLETE &&
                   open_reader(request, match.object);
    if (at_hand && match.reuse == REUSE_STALE &&
        !(request->client->is_peer && is_only_if_cached(head)) &&
        stale_will_do(request, EXCUSE_REVALIDATING)) {
        claim_release(&request->claim);
        revalidate_in_background(request);
        return deliver_stale(request, "hit; detail=stale-while-revalidate");
    }
    return miss(request, &wanted, match.reuse == REUSE_STALE ? "stale" : "request");
}
