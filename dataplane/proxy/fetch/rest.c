#include "dataplane/proxy/fetch/rest.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/proxy/fetch/heads.h"
#include "dataplane/proxy/fetch/outgoing.h"
#include "dataplane/proxy/fetch/storing.h"

static bool has_same(const struct fields *a, const struct fields *b, struct text name) {
    struct text first = field_named(a->lines, name), second = field_named(b->lines, name);
    return first.len == second.len && (first.len == 0 || text_equal(first, second));
}

/* A common start says little: two pages may share no more than "<html>". */
bool claims_same_body(const struct http_response *response, const struct object *object) {
    struct fields stored;
    const field_set validators = FIELD_BIT(ETAG) | FIELD_BIT(LAST_MODIFIED);
    uint64_t length;
    fields_of_head(&stored, object_head(object));
    bool same_length = !text_to_number(field_value(&stored, FIELD_CONTENT_LENGTH), &length) ||
                       response->stated_length == length;
    return response->status == object->status && same_length &&
           validators_agree(&stored, response->fields) &&
           !((stored.present ^ response->fields->present) & validators) &&
           has_same(&stored, response->fields, TEXT("Content-Type")) &&
           has_same(&stored, response->fields, TEXT("Content-Encoding"));
}

/* The rest of its body goes to all who get the object. */
static bool is_as_shareable(struct fetch *fetch, const struct http_response *theirs) {
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct object_spec spec;
    return describe(fetch, theirs->fields, theirs->status, &variant, &spec) == VERDICT_STORED &&
           text_equal(spec.variant, object_variant(fetch->filling.fill.object));
}

bool is_stored_already(const struct fetch *fetch, const struct object *object, uint64_t offset,
                       struct text *bytes) {
    struct reader again = {.object = object, .offset = offset};
    struct text stored;
    if (reader_peek(fetch->proxy->store, &again, &stored) != READ_BYTES)
        return false;
    *bytes = text_first(*bytes, stored.len);
    return memcmp(bytes->data, stored.data, bytes->len) == 0;
}

/* False unless the response has a strong validator, and says which bytes it has. */
static bool range_left(const struct fetch *fetch, struct range *rest, uint64_t *length) {
    const struct http_response *response = response_of(fetch);
    if ((response->status != 200 && response->status != 206) || response->body.kind != BODY_SIZED ||
        strong_validator(response->fields).len == 0 || !response_extent(response, rest, length))
        return false;
    rest->start += fetch->body_read;
    return rest->start < rest->end;
}

bool may_ask_for_rest(const struct fetch *fetch) {
    struct range rest;
    uint64_t length;
    if (fetch_method(&fetch->spec) != METHOD_GET)
        return false;
    return range_left(fetch, &rest, &length) ||
           (fetch->state == FETCH_FILL && !fetch->filling.fill.object->sparse);
}

void put_fields_for_rest(struct builder *out, const struct fetch *fetch) {
    struct range rest;
    uint64_t length;
    if (range_left(fetch, &rest, &length))
        put_range_field(out, rest);
    put_unconditional_fields(out, fetch);
}

/* How much of the rival's body comes before the rest. False if it is not the same body. */
static bool bytes_to_skip(struct fetch *fetch, uint64_t *skip, bool *must_compare) {
    const struct http_response *theirs = upstream_response(&fetch->rival);
    struct range rest, range;
    uint64_t length, their_length;
    *must_compare = !range_left(fetch, &rest, &length);
    if (*must_compare) {
        *skip = fetch->filling.fill.object->available;
        return theirs->body.kind != BODY_UNTIL_CLOSE &&
               claims_same_body(theirs, fetch->filling.fill.object) &&
               is_as_shareable(fetch, theirs);
    }
    if ((theirs->status != 200 && theirs->status != 206) || theirs->body.kind != BODY_SIZED ||
        !response_extent(theirs, &range, &their_length))
        return false;
    *skip = rest.start - range.start;
    return their_length == length && range.start <= rest.start && range.end == rest.end &&
           same_representation(response_of(fetch)->fields, theirs->fields);
}

enum catching_up rival_catch_up(struct fetch *fetch) {
    struct failover *failover = &fetch->failover;
    struct stream *body = upstream_bodies(&fetch->rival);
    uint64_t skip;
    bool must_compare;
    if (!bytes_to_skip(fetch, &skip, &must_compare))
        return CANNOT_CATCH_UP;
    for (;;) {
        struct text bytes;
        enum inflow inflow = stream_peek(body, &bytes);
        if (inflow == INFLOW_WAIT)
            return CATCHING_UP;
        if (failover->rival_read == skip && (inflow == INFLOW_BYTES || inflow == INFLOW_END))
            return CAUGHT_UP;
        if (inflow != INFLOW_BYTES)
            return CANNOT_CATCH_UP;
        bytes = text_first(bytes, skip - failover->rival_read);
        if (must_compare &&
            !is_stored_already(fetch, fetch->filling.fill.object, failover->rival_read, &bytes))
            return CANNOT_CATCH_UP;
        stream_consume(body, bytes.len);
        count_bytes(fetch, bytes.len);
        failover->rival_read += bytes.len;
        failover->since = fetch->proxy->loop->now;
    }
}
