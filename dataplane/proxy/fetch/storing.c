#include "dataplane/proxy/fetch/storing.h"

#include "cache/purge/shared.h"
#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "cache/store/options.h"
#include "dataplane/proxy/common/client_fields.h"
#include "dataplane/proxy/common/forwarding.h"
#include "dataplane/proxy/common/pinning.h"
#include "dataplane/proxy/fetch/filling.h"
#include "dataplane/proxy/fetch/heads.h"

struct candidate {
    struct object_spec spec;
    struct range range; /* of it that the response has */
    bool is_sparse;
};

static struct lifetimes lifetimes_for(const struct request *request, uint16_t status) {
    return (struct lifetimes){
        .heuristic_percent = (uint32_t)request->settings->cache.heuristic_percent,
        .heuristic_max = (uint32_t)(request->settings->cache.heuristic_max / SECOND),
        .forced = (uint32_t)(forced_lifetime(request->ruling, status) / SECOND),
        .most = (uint32_t)(request->ruling->max_lifetime / SECOND),
        .has_status_lifetime = lifetime_for_status(request->ruling, status) != NULL,
    };
}

bool is_vouched_for(const struct fetch *fetch, const struct freshness *freshness) {
    wall_t purged_at = load_relaxed(&fetch->proxy->store->arena.pool_purges->local_purge_at);
    return fetch->route.hop == HOP_POOL && fetch->route.was_in_step &&
           (purged_at == 0 || serial_by_birth(freshness) > (uint64_t)purged_at * 1000);
}

/* A sibling's copy is as old as its own fetch, and so may be from before a purge. */
static struct text options_for(struct fetch *fetch, const struct freshness *freshness) {
    struct builder out = BUILDER_ON(fetch->options);
    uint64_t serial = is_direct(&fetch->route) || is_vouched_for(fetch, freshness)
                          ? fetch->purge_serial
                          : min_of(fetch->purge_serial, serial_by_birth(freshness));
    if (fetch->request->namespace_id != 0)
        put_option(&out, OPTION_PURGE_SERIAL, BYTES_OF(&serial));
    return built(&out);
}

struct exchange exchange_of(const struct fetch *fetch, const struct fields *fields,
                            uint16_t status) {
    const struct request *request = fetch->request;
    return (struct exchange){
        .request = &request->fields,
        .response = fields,
        .status = status,
        .requested = fetch->requested,
        .received = fetch->received,
        .age = age_field(response_of(fetch)->fields),
        .acts_for_origin = request->site != NULL,
        .shares_cookies = request->site != NULL && request->settings->cache.share_cookies,
        .ignores_directives = request->ruling->ignores_directives,
        .drops_cookies =
            fetch->origin.is_stranger ||
            (request->ruling->edits_response &&
             edits_drop(response_edits(request->site, request->ruling), TEXT("Set-Cookie"))),
    };
}

static enum verdict heed_redirects(const struct fetch *fetch, struct lifetimes lifetimes,
                                   struct freshness *freshness) {
    if (lifetimes.forced == 0)
        freshness->lifetime = (uint32_t)min_of(
            freshness->lifetime, seconds_between(freshness->born, fetch->redirect.fresh_until));
    return fetch->redirect.is_unshared || !is_fresh(freshness, fetch->received) ? VERDICT_REDIRECT
                                                                                : VERDICT_STORED;
}

/* It may know more than the head says, such as what a redirect on the way allowed. */
static enum verdict heed_delegate(const struct fetch *fetch, struct freshness *freshness) {
    uint64_t lifetime;
    if (fetch->route.hop == HOP_POOL &&
        !fetch->route.was_in_step) { /* it may be about to purge it */
        freshness->lifetime = 0;
        freshness->flags |= NEVER_STALE;
    }
    ELEMENT_EACH(each, response_of(fetch)->fields, FIELD_UMBEL_POOL)
        if (text_equal(text_cut(&each.value, '='), TEXT("lifetime")) &&
            text_to_number(each.value, &lifetime)) {
            freshness->lifetime = (uint32_t)min_of(freshness->lifetime, lifetime);
            return VERDICT_STORED;
        }
    return VERDICT_NOT_AT_OWNER;
}

struct placing fetch_placing(const struct fetch *fetch, uint64_t offset) {
    struct placing placing = routers_place(fetch->all->routers, fetch->request, offset);
    placing.is_elsewhere &= fetch->route.hop == HOP_POOL;
    return placing;
}

bool is_confidential_fetch(const struct fetch *fetch) {
    const struct request *request = fetch->request;
    bool is_secure = is_direct(&fetch->route)
                         ? fetch->origin.is_secure
                         : is_confidential(request->site, request->http.url.scheme);
    return (is_secure || request->http.url.scheme == SCHEME_HTTPS) &&
           !(request->site != NULL && request->site->share_in_clear);
}

enum verdict describe(struct fetch *fetch, const struct fields *fields, uint16_t status,
                      struct builder *variant, struct object_spec *spec) {
    const struct request *request = fetch->request;
    struct exchange exchange = exchange_of(fetch, fields, status);
    struct lifetimes lifetimes = lifetimes_for(request, status);
    put_variant(variant, fields, exchange.request);
    *spec = (struct object_spec){
        .key = request->key,
        .url = request_url(request),
        .variant = built(variant),
        .namespace_id = request->namespace_id,
        .status = status,
        .partition = request->ruling->partition_tag,
        .purge_stamp = fetch->purge_stamp,
        .is_replica = fetch->route.hop == HOP_POOL,
    };
    enum verdict verdict = may_store(&exchange, lifetimes, &spec->freshness);
    if (is_confidential_fetch(fetch))
        spec->freshness.flags |= CONFIDENTIAL;
    spec->options = options_for(fetch, &spec->freshness);
    if (status != 200 && merges_urls(request->ruling) && !lifetimes.has_status_lifetime)
        return VERDICT_NOT_FOR_ALL;
    if (verdict != VERDICT_STORED)
        return verdict;
    if (variant->overflowed || varies_by_client(request, fields))
        return VERDICT_VARIES;
    if (request->site != NULL &&
        reading_of_path(request->site, request->http.url.path) != PATH_CLEAR)
        return VERDICT_AMBIGUOUS;
    if (fetch->route.is_delegated)
        return heed_delegate(fetch, &spec->freshness);
    return fetch->redirect.count > 0 ? heed_redirects(fetch, lifetimes, &spec->freshness)
                                     : VERDICT_STORED;
}

/* An origin may refuse one client, or fail for a moment. Others keep what is still good. */
static bool would_displace_success(const struct fetch *fetch, const struct object_spec *spec) {
    const struct store_handle *store = fetch->proxy->store;
    if (spec->status < 400 || says_gone(spec->status))
        return false;
    struct search search = store_search(store, &spec->key, spec->url);
    for (const struct object *other; (other = store_next(store, &search)) != NULL;)
        if (other->namespace_id == spec->namespace_id && other->status < 400 &&
            is_fresh(&other->freshness, fetch->proxy->loop->wall))
            return true;
    return false;
}

/* Whether the origin can be asked for any slice later, and be known to send the same object's. */
static bool can_be_sparse(const struct fetch *fetch, const struct candidate *candidate) {
    const struct fields *fields = response_of(fetch)->fields;
    uint64_t length = candidate->spec.length;
    return candidate->spec.status == 200 && length != LENGTH_UNKNOWN && length > SLICE_BYTES &&
           length <= SPARSE_MAX && holds_a_slice(candidate->range, length) &&
           strong_validator(fields).len > 0 &&
           (fetch->result.origin_ranged ||
            text_equal_nocase(field_named(fields->lines, TEXT("Accept-Ranges")), TEXT("bytes")));
}

static enum verdict judge_body(const struct fetch *fetch, struct candidate *candidate) {
    enum body_kind kind = response_of(fetch)->body.kind;
    uint64_t length = candidate->spec.length;
    bool is_ranged = fetch->result.origin_ranged;
    if (kind == BODY_UNTIL_CLOSE)
        return VERDICT_NO_LENGTH;
    candidate->is_sparse = can_be_sparse(fetch, candidate);
    bool is_whole =
        candidate->range.start == 0 && candidate->range.end == length && kind == BODY_SIZED;
    if (is_ranged && !candidate->is_sparse && !is_whole)
        return VERDICT_PARTIAL;
    /* Slices need not all be in memory at once, so only the operator's own limit applies to ranges,
     * and with a disk. */
    uint64_t largest = largest_object(fetch->request),
             limit = fetch->request->settings->cache.max_object;
    if (candidate->is_sparse && disks_serving(&fetch->proxy->store->arena) != 0)
        largest = limit != 0 ? limit : SPARSE_MAX;
    else if (candidate->is_sparse && is_ranged && limit == 0)
        largest = SPARSE_MAX;
    else if (candidate->is_sparse && limit == 0)
        largest *= fetch_placing(fetch, 0).owners; /* each holds only its runs */
    return length != LENGTH_UNKNOWN && length > largest ? VERDICT_TOO_LARGE : VERDICT_STORED;
}

enum step pass_whole(struct fetch *fetch) {
    fetch->result.age = age_field(response_of(fetch)->fields);
    fetch->result.body = response_of(fetch)->body.kind;
    return fetch_conclude(fetch, FETCH_PASSED, FETCH_PASS);
}

/* We asked for more than the client did, and its range must be cut out of that. */
static enum step pass_range(struct fetch *fetch, const struct candidate *candidate) {
    struct ranges ranges;
    ranges_parse(field_value(&fetch->request->fields, FIELD_RANGE), &ranges);
    ranges_resolve(&ranges, candidate->spec.length);
    if (ranges.count > 1 || (ranges.count == 1 && (ranges.each[0].start < candidate->range.start ||
                                                   ranges.each[0].end > candidate->range.end)))
        return ask_again_plainly(fetch);
    fetch->result.age = age_field(response_of(fetch)->fields);
    fetch->result.body = BODY_SIZED;
    return fetch_conclude(fetch, FETCH_PASSED_RANGE, FETCH_PASS);
}

static enum step pass_on(struct fetch *fetch, const struct candidate *candidate,
                         enum verdict verdict) {
    struct stats *stats = fetch->proxy->stats;
    if (is_sibling(fetch->route.hop))
        return try_next_hop(fetch, HOP_GAVE_FALSE_HIT);
    /* It could not be resumed if the other cache were lost, and it is bound to take long. */
    if ((fetch->route.hop == HOP_COMMUNITY_PARENT || fetch->route.is_delegated) &&
        verdict == VERDICT_TOO_LARGE)
        return try_next_hop(fetch, HOP_DECLINED);
    stats->cache_too_large += verdict == VERDICT_TOO_LARGE;
    stats->cache_uncacheable +=
        verdict != VERDICT_TOO_LARGE && verdict != VERDICT_NO_SPACE && verdict != VERDICT_PURGED;
    fetch_settle(fetch, verdict);
    return fetch->result.origin_ranged ? pass_range(fetch, candidate) : pass_whole(fetch);
}

static enum fill_start create_object(struct fetch *fetch, struct candidate *candidate) {
    struct store_handle *store = fetch->proxy->store;
    struct fill *fill = &fetch->filling.fill;
    struct builder head = BUILDER_ON(fetch->proxy->head_room);
    put_whole_head(&head, fetch);
    if (candidate->spec.freshness.flags & WITH_COOKIES)
        put_cookies(&head, response_of(fetch)->fields);
    candidate->spec.head = built(&head);
    return candidate->is_sparse ? sparse_create(store, fill, &candidate->spec,
                                                round_up(candidate->range.start, SLICE_BYTES))
                                : fill_begin(store, fill, &candidate->spec);
}

/* What its client will keep in memory at once, as far as that is known now. */
static uint64_t bytes_to_pin(const struct fetch *fetch, const struct candidate *candidate) {
    uint64_t length = candidate->spec.length;
    bool is_sliced = length >= PAGE_BYTES && length != LENGTH_UNKNOWN;
    return is_sliced && !candidate->is_sparse && fetch->waiter != NULL ? length : 0;
}

static enum step begin_storing(struct fetch *fetch, struct candidate *candidate) {
    struct proxy *proxy = fetch->proxy;
    const struct object_spec *spec = &candidate->spec;
    uint64_t pinned = bytes_to_pin(fetch, candidate);
    if (pinned > 0 && !may_pin_for_fill(fetch->request, pinned))
        return pass_on(fetch, candidate, VERDICT_NO_SPACE);
    struct placing placing = NOT_PLACED;
    if (candidate->is_sparse) {
        placing = fetch_placing(fetch, round_up(candidate->range.start, SLICE_BYTES));
        candidate->spec.is_replica = placing.is_elsewhere;
    }
    enum fill_start start = create_object(fetch, candidate);
    if (start == FILL_NO_SPACE && keep_waiting_for_space(fetch))
        return fetch_look_later(fetch);
    if (start != FILL_STARTED)
        return pass_on(fetch, candidate,
                       store_purged_since(proxy->store, spec) ? VERDICT_PURGED : VERDICT_NO_SPACE);
    if (fetch->waiter != NULL)
        reader_open_new(proxy->store, &fetch->spec.stored, fetch->filling.fill.object);
    request_set_pinned(fetch->request, pinned); /* before the next fetch asks */
    begin_filling(fetch, min_of(candidate->range.end, placing.end));
    route_report(&fetch->route, HOP_GAVE_HIT);
    if (fetch->route.shuns_peers)
        store_forget_purge(proxy->store, &spec->key);
    fetch_settle(fetch, is_fresh(&spec->freshness, proxy->loop->wall) ? VERDICT_STORED
                                                                      : VERDICT_NOT_FRESH);
    fetch->result.age = age_at(&spec->freshness, proxy->loop->wall);
    fetch->result.body = spec->length != LENGTH_UNKNOWN ? BODY_SIZED : BODY_STREAMED;
    return fetch_conclude(fetch, FETCH_STORED, FETCH_FILL);
}

enum step fetch_on_store(struct fetch *fetch) {
    const struct http_response *response = response_of(fetch);
    bool is_ranged = fetch->result.origin_ranged =
        response->status == 206 && fetch->spec.asks_range;
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct candidate candidate = {0};
    uint64_t length;
    if (!response_extent(response, &candidate.range, &length) && is_ranged) {
        if (is_sibling(fetch->route.hop))
            return try_next_hop(fetch, HOP_GAVE_FALSE_HIT);
        fetch_settle(fetch, VERDICT_PARTIAL);
        return ask_again_plainly(fetch);
    }
    fetch->position = candidate.range.start;
    enum verdict verdict = describe(fetch, response->fields, is_ranged ? 200 : response->status,
                                    &variant, &candidate.spec);
    candidate.spec.length = length;
    if (!is_ranged && fields_have(&fetch->request->fields, FIELD_RANGE))
        candidate.spec.freshness.flags |= IGNORES_RANGES;
    if (verdict == VERDICT_STORED && would_displace_success(fetch, &candidate.spec))
        verdict = VERDICT_HAD_BETTER;
    if (verdict == VERDICT_STORED)
        verdict = judge_body(fetch, &candidate);
    return verdict == VERDICT_STORED ? begin_storing(fetch, &candidate)
                                     : pass_on(fetch, &candidate, verdict);
}
