#include "dataplane/proxy/transaction/slices.h"

#include "cache/store/fill.h"
#include "dataplane/proxy/transaction/forward.h"
#include "dataplane/proxy/transaction/parts.h"
#include "dataplane/proxy/transaction/respond.h"

#define SLICES_SEARCHED_MAX 4096

static uint64_t slice_start(uint64_t offset) {
    return offset / SLICE_BYTES * SLICE_BYTES;
}

void widen_range(const struct transaction *transaction, struct fetch_spec *spec) {
    const struct fields *fields = &transaction->request->fields;
    struct ranges asked;
    if (spec->is_unshareable || fields->repeated & FIELD_BIT(RANGE) ||
        !ranges_parse(field_value(fields, FIELD_RANGE), &asked))
        return;
    struct range first = asked.each[0];
    spec->asks_range = first.end != 0;
    if (first.start == TO_THE_END) /* then one slice more has the start of the first in it */
        spec->range = (struct range){TO_THE_END, min_of(first.end + SLICE_BYTES - 1, INT64_MAX)};
    else
        spec->range =
            (struct range){slice_start(first.start),
                           first.end > SPARSE_MAX ? TO_THE_END : round_up(first.end, SLICE_BYTES)};
}

/* The slice with that byte, if its fill has gone quiet and is not worth waiting for; else NULL. */
static const struct record *quiet_slice(const struct transaction *transaction, uint64_t offset) {
    const struct object *object = transaction->reader.object;
    const struct record *slice =
        fill_is_lively(object, transaction->proxy->loop->wall)
            ? NULL
            : sparse_slice(transaction->proxy->store, object, offset / SLICE_BYTES);
    return slice != NULL && load_acquire(&slice->state) == RECORD_FILLING ? slice : NULL;
}

static bool is_held(const struct transaction *transaction, uint64_t offset) {
    return slice_is_held(transaction->proxy->store, transaction->reader.object,
                         offset / SLICE_BYTES);
}

static bool is_lacking(const struct transaction *transaction, uint64_t offset) {
    return !is_held(transaction, offset) || quiet_slice(transaction, offset) != NULL;
}

/* The first byte in the range whose slice passes the test. A long search gives up. */
static uint64_t first_with(const struct transaction *transaction, struct range range,
                           bool (*test)(const struct transaction *, uint64_t), unsigned *budget) {
    for (uint64_t at = range.start; *budget != 0 && at < range.end;
         at = slice_start(at) + SLICE_BYTES, --*budget)
        if (test(transaction, at))
            return at;
    return TO_THE_END;
}

uint64_t first_absent(const struct transaction *transaction) {
    const struct parts *parts = &transaction->parts;
    unsigned budget = SLICES_SEARCHED_MAX;
    if (!parts->ranged)
        return first_with(transaction, (struct range){0, parts->length}, is_lacking, &budget);
    uint64_t absent = TO_THE_END;
    for (uint32_t i = 0; i < parts->ranges.count && absent == TO_THE_END; i++)
        absent = first_with(transaction, parts->ranges.each[i], is_lacking, &budget);
    return absent;
}

static uint64_t end_of_part_at(const struct parts *parts, uint64_t offset) {
    for (uint32_t i = 0; parts->ranged && i < parts->ranges.count; i++)
        if (offset < parts->ranges.each[i].end)
            return parts->ranges.each[i].end;
    return parts->length;
}

/* Whole slices, up to the next one that is held. */
static struct range range_to_store(const struct transaction *transaction, struct range range) {
    const struct parts *parts = &transaction->parts;
    /* What is far ahead is fetched now only to see that the object is still the same. */
    if (!transaction->request->has_begun && transaction->stream != NULL &&
        range.start - parts_start(parts) > transaction->request->settings->cache.read_ahead)
        range.end = range.start + 1;
    range.end = min_of(round_up(range.end, SLICE_BYTES), parts->length);
    range.start = slice_start(range.start);
    struct range later = {range.start + SLICE_BYTES, range.end};
    range.end = min_of(range.end,
                       first_with(transaction, later, is_held, &(unsigned){SLICES_SEARCHED_MAX}));
    return range;
}

static struct placing placing_of(const struct transaction *transaction, uint64_t offset) {
    return routers_place(transaction->all->routers, transaction->request, offset);
}

/* If the slice is still in the store, another reader follows its quiet fill. Then only that slice
 * is asked for, and it is not stored. */
static enum step ask_for_slices(struct transaction *transaction, uint64_t offset, bool is_taken) {
    struct slice_tries *tries = &transaction->slice_tries;
    bool had_fetched_slices =
        transaction->fetch != NULL && fetch_result(transaction->fetch)->purpose == PURPOSE_SLICES;
    *tries = (struct slice_tries){offset, tries->offset == offset ? tries->count + 1 : 1};
    if (tries->count > SLICE_TRIES_MAX)
        return refuse(transaction, 502, "the origin does not send the bytes that it is asked for");
    transaction->proxy->stats->cache_partial += !had_fetched_slices && tries->count == 1;
    transaction->log.result = RESULT_MISS;
    transaction->response.is_from_cache = false;
    struct fetch_spec spec = {.request = transaction->request,
                              .purpose = PURPOSE_SLICES,
                              .range = {offset, end_of_part_at(&transaction->parts, offset)},
                              .asks_range = true,
                              .slice_tries = is_taken ? SLICE_TRIES_MAX : tries->count};
    spec.range.end = min_of(spec.range.end, placing_of(transaction, offset).end);
    if (is_taken)
        spec.range.end = min_of(spec.range.end, slice_start(offset) + SLICE_BYTES);
    else if (may_store_slices(&spec))
        spec.range = range_to_store(transaction, spec.range);
    return start_fetch(transaction, spec);
}

enum step fetch_slices(struct transaction *transaction, uint64_t offset) {
    struct proxy *proxy = transaction->proxy;
    const struct object *object = transaction->reader.object;
    struct key key = slice_key(object->body_id, offset / SLICE_BYTES);
    tick_t limit = transaction->request->settings->timeouts.collapse;
    const struct record *quiet = quiet_slice(transaction, offset);
    claim_release(&transaction->claim);
    if (quiet != NULL && !sparse_drop_unread(proxy->store, quiet))
        return ask_for_slices(transaction, offset, true);
    transaction->claim =
        claim_on(&proxy->store->arena, &key, placing_of(transaction, offset).is_elsewhere);
    if (!has_waited(transaction, limit) &&
        !claim_take(&transaction->claim, proxy->loop->now, limit))
        return await_claim(transaction);
    if (sparse_slice(proxy->store, object, offset / SLICE_BYTES) == NULL)
        return ask_for_slices(transaction, offset, false);
    claim_release(&transaction->claim);
    return STEP_AGAIN; /* another worker was quicker */
}
