#include "dataplane/proxy/fill/slices.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/proxy/fill/filler.h"
#include "dataplane/proxy/fill/storing.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/hop/to_peer.h"
#include "dataplane/proxy/stored/deliver.h"
#include "dataplane/proxy/stored/parts.h"
#include "dataplane/proxy/stored/stale.h"
#include "dataplane/proxy/upstream/forward.h"

#define SLICES_SEARCHED_MAX 4096
/* Of fetches that get a request no further, the last is relayed and not stored. */
#define FETCHES_AT_ONE_PLACE 3

static uint64_t slice_start(uint64_t offset) {
    return offset / SLICE_BYTES * SLICE_BYTES;
}

void widen_range(struct request *request) {
    const struct fields *fields = &request->asked.head.fields;
    struct ranges asked;
    enum verdict last = claim_verdict(&request->claim);
    bool hopeless = claim_look(&request->claim, request->proxy->loop->now) == CLAIM_POINTLESS &&
                    last != VERDICT_TOO_LARGE && last != VERDICT_NOT_FRESH;
    if (hopeless || fields->repeated & FIELD_BIT(RANGE) ||
        !ranges_parse(field_value(fields, FIELD_RANGE), &asked))
        return;
    struct range first = asked.each[0];
    request->asks_range = first.end != 0;
    if (first.start == TO_THE_END) /* then one slice more has the start of the first in it */
        request->wanted =
            (struct range){TO_THE_END, min_of(first.end + SLICE_BYTES - 1, INT64_MAX)};
    else
        request->wanted =
            (struct range){slice_start(first.start),
                           first.end > SPARSE_MAX ? TO_THE_END : round_up(first.end, SLICE_BYTES)};
}

/* The first byte in the range whose slice is held, or is not. A long search gives up. */
static uint64_t first_with(const struct request *request, struct range range, bool present,
                           unsigned *budget) {
    for (uint64_t at = range.start; *budget != 0 && at < range.end;
         at = slice_start(at) + SLICE_BYTES, --*budget)
        if (slice_is_held(request->proxy->view, request->reader.object, at / SLICE_BYTES) ==
            present)
            return at;
    return TO_THE_END;
}

uint64_t first_absent(const struct request *request) {
    const struct parts *parts = &request->parts;
    unsigned budget = SLICES_SEARCHED_MAX;
    if (!parts->ranged)
        return first_with(request, (struct range){0, parts->length}, false, &budget);
    uint64_t absent = TO_THE_END;
    for (uint32_t i = 0; i < parts->ranges.count && absent == TO_THE_END; i++)
        absent = first_with(request, parts->ranges.each[i], false, &budget);
    return absent;
}

static uint64_t end_of_part_at(const struct parts *parts, uint64_t offset) {
    for (uint32_t i = 0; parts->ranged && i < parts->ranges.count; i++)
        if (offset < parts->ranges.each[i].end)
            return parts->ranges.each[i].end;
    return parts->length;
}

static bool stores_slices(const struct request *request) {
    return request->fetches_there < FETCHES_AT_ONE_PLACE && !request->uncached;
}

static struct range range_to_fetch(const struct request *request, uint64_t offset) {
    const struct parts *parts = &request->parts;
    struct range range = {offset, end_of_part_at(parts, offset)};
    if (!stores_slices(request))
        return range;
    /* What is far ahead is fetched now only to see that the object is still the same. */
    if (!request->responding && request->warming == NULL &&
        offset - parts_start(parts) > request->proxy->settings->cache.read_ahead)
        range.end = offset + 1;
    range.end = min_of(round_up(range.end, SLICE_BYTES), parts->length);
    range.start = slice_start(offset);
    struct range later = {range.start + SLICE_BYTES, range.end};
    range.end =
        min_of(range.end, first_with(request, later, true, &(unsigned){SLICES_SEARCHED_MAX}));
    return range;
}

enum step fetch_slices(struct request *request, uint64_t offset) {
    struct proxy *proxy = request->proxy;
    const struct object *object = request->reader.object;
    struct key key = slice_key(object->body_id, offset / SLICE_BYTES);
    tick_t now = proxy->loop->now, limit = proxy->settings->timeouts.collapse;
    claim_release(&request->claim);
    request->claim = claim_on(&proxy->view->arena, &key, 0);
    if (!has_waited(request, limit) && !claim_take(&request->claim, now, limit)) {
        request->waited = true;
        return poll_later(request);
    }
    if (sparse_slice(proxy->view, object, offset / SLICE_BYTES) != NULL) {
        claim_release(&request->claim);
        return STEP_AGAIN; /* another worker was quicker */
    }
    request->fetches_there = request->fetched_at == offset ? request->fetches_there + 1 : 1;
    request->fetched_at = offset;
    if (request->fetches_there > FETCHES_AT_ONE_PLACE)
        return refuse(request, 502, "the origin does not send the bytes that it is asked for");
    proxy->stats->cache_partial +=
        request->purpose != PURPOSE_SLICES && request->fetches_there == 1;
    leave_filler(request);
    upstream_release(&request->upstream, &proxy->origins);
    request->purpose = PURPOSE_SLICES;
    request->account.result = RESULT_MISS;
    request->from_cache = request->retried = false;
    request->asks_range = true;
    request->wanted = range_to_fetch(request, offset);
    request->client->conn->awaits_us = client_awaits_us(request);
    route_afresh(request);
    return go(request, REQUEST_ROUTE);
}

bool answer_extent(const struct request *request, struct range *range, uint64_t *length) {
    const struct head *answer = &request->answer.head;
    const struct body *body = &request->upstream.body;
    bool counted = body->framing == FRAMING_LENGTH || body->framing == FRAMING_NONE;
    *length = counted ? body->left : LENGTH_UNKNOWN;
    *range = (struct range){0, *length};
    if (answer->status != 206)
        return counted;
    return !(answer->fields.repeated & FIELD_BIT(CONTENT_RANGE)) &&
           content_range_parse(field_value(&answer->fields, FIELD_CONTENT_RANGE), range, length) &&
           (!counted || body->left == range->end - range->start);
}

bool has_wanted_slices(const struct request *request, struct range *range) {
    const struct head *answer = &request->answer.head;
    const struct object *object = request->reader.object;
    struct fields stored;
    uint64_t length;
    fields_of_head(&stored, object_head(object));
    return (answer->status == 200 || answer->status == 206) &&
           answer_extent(request, range, &length) && length == object->available &&
           same_representation(&stored, &answer->fields) && range->start <= request->wanted.start;
}

static enum step on_other_object(struct request *request) {
    struct proxy *proxy = request->proxy;
    proxy->stats->fill_changed += remove_if_superseded(request);
    if (request->responding)
        return refuse(request, 502, OBJECT_CHANGED);
    request->claim = request_claim(request);
    return ask_again_plainly(request);
}

static bool begin_slices(struct request *request, struct range range) {
    struct proxy *proxy = request->proxy;
    const struct object *object = request->reader.object;
    char room[VARIANT_MAX];
    struct object_spec spec;
    struct fill fill;
    range.start = request->wanted.start;
    if (!stores_slices(request) || !holds_a_slice(range, object->available) ||
        pool_available(&proxy->fillers) == 0 ||
        describe(request, &request->answer.head.fields, 200, &BUILDER_ON(room), &spec) !=
            VERDICT_STORED ||
        !sparse_fill_begin(proxy->view, &fill, object, range.start))
        return false;
    slicer_start(request, &fill, min_of(range.end, request->wanted.end));
    return true;
}

enum step on_slices_answer(struct request *request) {
    struct range range;
    bool same = has_wanted_slices(request, &range);
    if (same) {
        count_peer_hit(request);
        request->upstream.position = range.start;
        begin_slices(request, range); /* or else it is relayed when it is reached */
    }
    claim_release(&request->claim);
    if (!same)
        return on_other_object(request);
    if (request->responding)
        return go(request, REQUEST_DELIVER);
    return deliver_stored(request, RESULT_MISS, request->filler != NULL ? "stored" : "");
}
