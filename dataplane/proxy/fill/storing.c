#include "dataplane/proxy/fill/storing.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/proxy/fill/filler.h"
#include "dataplane/proxy/fill/slices.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/hop/to_peer.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/stored/deliver.h"
#include "dataplane/proxy/stored/parts.h"
#include "dataplane/proxy/upstream/forward.h"
#include "dataplane/proxy/upstream/relay.h"

/* A 206 that we asked for is taken as part of a 200. */
struct offer {
    struct object_spec spec;
    struct builder head;
    struct range range;
    bool sparse;
};

enum verdict describe(struct request *request, const struct fields *fields, uint16_t status,
                      struct builder *variant, struct object_spec *spec) {
    const struct settings *settings = request->proxy->settings;
    struct transaction transaction = {
        .request = &request->asked.head.fields,
        .response = fields,
        .status = status,
        .requested = request->requested,
        .received = request->received,
        .age = age_field(&request->answer.head.fields),
        .acts_for_origin = request->listener.mode == MODE_REVERSE,
        .shares_cookies = request->listener.mode == MODE_REVERSE && settings->cache.share_cookies,
    };
    struct lifetimes lifetimes = {
        .heuristic_percent = (uint32_t)settings->cache.heuristic_percent,
        .heuristic_max = (uint32_t)(settings->cache.heuristic_max / SECOND),
        .forced = (uint32_t)(request->ruling.lifetime / SECOND),
        .most = (uint32_t)(request->ruling.max_lifetime / SECOND),
    };
    put_variant(variant, fields, transaction.request);
    *spec = (struct object_spec){
        .key = request->key,
        .url = request_url(request),
        .variant = built(variant),
        .realm = request->listener.realm,
        .status = status,
        .partition = request->ruling.partition_tag,
        .purges = request->purges,
    };
    enum verdict verdict = may_store(&transaction, lifetimes, &spec->freshness);
    if (status != 200 && merges_urls(&request->ruling))
        return VERDICT_NOT_FOR_ALL;
    return verdict == VERDICT_STORED && variant->overflowed ? VERDICT_VARIES : verdict;
}

static void put_whole_head(struct offer *offer, const struct request *request) {
    const struct head *answer = &request->answer.head;
    struct builder *out = &offer->head;
    if (request->origin_ranged)
        put(out, TEXT("HTTP/1.1 200 OK\r\n"));
    else
        put_status_line(out, answer);
    put_origin_fields(out, request->proxy, answer,
                      request->origin_ranged ? FIELD_BIT(CONTENT_RANGE) : 0);
    if (request->origin_ranged || (answer->body.framing == FRAMING_LENGTH && answer->status != 204))
        put_length(out, offer->spec.length);
    offer->spec.head = built(out);
    put_cookies(out, answer);
    if (offer->spec.freshness.flags & WITH_COOKIES)
        offer->spec.head = built(out);
}

/* Whether the origin can be asked for any slice later, and be known to send the same object's. */
static bool can_be_sparse(const struct request *request, const struct offer *offer) {
    const struct fields *fields = &request->answer.head.fields;
    uint64_t length = offer->spec.length;
    return offer->spec.status == 200 && length != LENGTH_UNKNOWN && length > SLICE_BYTES &&
           length <= SPARSE_MAX && holds_a_slice(offer->range, length) &&
           strong_validator(fields).len > 0 &&
           (request->origin_ranged ||
            text_equal_nocase(field_named(fields->lines, TEXT("Accept-Ranges")), TEXT("bytes")));
}

static enum verdict judge_body(const struct request *request, struct offer *offer) {
    const struct proxy *proxy = request->proxy;
    enum framing framing = request->upstream.body.framing;
    uint64_t length = offer->spec.length;
    if (framing == FRAMING_CLOSE) /* which looks the same when the origin dies half way */
        return VERDICT_NO_LENGTH;
    offer->sparse = can_be_sparse(request, offer);
    bool whole = offer->range.start == 0 && offer->range.end == length && framing == FRAMING_LENGTH;
    if (request->origin_ranged && !offer->sparse && !whole)
        return VERDICT_PARTIAL;
    /* Slices need not all be in memory at once, so only the operator's own limit applies to ranges,
     * and with a disk. */
    uint64_t largest = largest_object(request), limit = proxy->settings->cache.max_object;
    if (offer->sparse && disks_serving(&proxy->view->arena) != 0)
        largest = limit != 0 ? limit : SPARSE_MAX;
    else if (offer->sparse && request->origin_ranged && limit == 0)
        largest = SPARSE_MAX;
    return length != LENGTH_UNKNOWN && length > largest ? VERDICT_TOO_LARGE : VERDICT_STORED;
}

static enum step pass_on(struct request *request, struct offer *offer, enum verdict verdict) {
    struct stats *stats = request->proxy->stats;
    if (is_sibling(request->routing.hop))
        return pass_over_sibling(request);
    /* It could not be resumed if the parent were lost, and it is bound to take long. */
    if (request->routing.hop == HOP_COMMUNITY_PARENT && verdict == VERDICT_TOO_LARGE)
        return fall_through(request, false);
    stats->cache_too_large += verdict == VERDICT_TOO_LARGE;
    stats->cache_uncacheable += verdict != VERDICT_TOO_LARGE && verdict != VERDICT_NO_SPACE;
    settle(request, verdict);
    if (!request->origin_ranged)
        return begin_relay(request);
    /* We asked for more than the client did, and must cut its range out of that. */
    plan_body(request, built(&offer->head));
    const struct ranges *ranges = &request->parts.ranges;
    if (ranges->count > 1 || (ranges->count == 1 && (ranges->each[0].start < offer->range.start ||
                                                     ranges->each[0].end > offer->range.end)))
        return ask_again_plainly(request);
    return begin_delivery(request, &offer->head, true, age_field(&request->answer.head.fields), "");
}

static enum fill_start start_filling(struct request *request, const struct offer *offer) {
    struct proxy *proxy = request->proxy;
    struct fill fill;
    uint64_t first = round_up(offer->range.start, SLICE_BYTES);
    if (pool_available(&proxy->fillers) == 0)
        return FILL_REFUSED;
    enum fill_start start = offer->sparse ? sparse_create(proxy->view, &fill, &offer->spec, first)
                                          : fill_begin(proxy->view, &fill, &offer->spec);
    if (start != FILL_STARTED)
        return start;
    bool opened = reader_open(proxy->view, &request->reader, fill.object);
    ASSERT(opened); /* it has no slices yet to be missing */
    if (offer->sparse)
        slicer_start(request, &fill, offer->range.end);
    else
        filler_start(request, &fill);
    return start;
}

enum step on_store(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct head *answer = &request->answer.head;
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct offer offer = {.head = BUILDER_ON(proxy->head_room)};
    uint64_t length;
    request->origin_ranged = answer->status == 206 && request->asks_range;
    if (!answer_extent(request, &offer.range, &length) && request->origin_ranged) {
        if (is_sibling(request->routing.hop))
            return pass_over_sibling(request);
        settle(request, VERDICT_PARTIAL);
        return ask_again_plainly(request);
    }
    request->upstream.position = offer.range.start;
    enum verdict verdict =
        describe(request, &answer->fields, request->origin_ranged ? 200 : answer->status, &variant,
                 &offer.spec);
    offer.spec.length = length;
    if (!request->origin_ranged && fields_have(&request->asked.head.fields, FIELD_RANGE))
        offer.spec.freshness.flags |= IGNORES_RANGES;
    if (verdict == VERDICT_STORED)
        verdict = judge_body(request, &offer);
    if (verdict == VERDICT_STORED || request->origin_ranged)
        put_whole_head(&offer, request);
    if (verdict != VERDICT_STORED)
        return pass_on(request, &offer, verdict);

    enum fill_start start = start_filling(request, &offer);
    if (start == FILL_NO_SPACE && keep_waiting_for_space(proxy, &request->short_since))
        return poll_later(request);
    if (start != FILL_STARTED)
        return pass_on(request, &offer, VERDICT_NO_SPACE);
    count_peer_hit(request);
    if (request->routing.shuns_peers)
        store_forget_purge(proxy->view, &request->key);
    settle(request,
           is_fresh(&offer.spec.freshness, proxy->loop->wall) ? VERDICT_STORED : VERDICT_NOT_FRESH);
    return begin_delivery(request, &offer.head, length != LENGTH_UNKNOWN,
                          age_at(&offer.spec.freshness, proxy->loop->wall), "stored");
}
