#include "dataplane/proxy/transaction/parts.h"

#include "cache/rules/stored_head.h"
#include "cache/rules/validation.h"

#include <inttypes.h>

#define TYPE_MAX 512
#define PART_HEAD_MAX (TYPE_MAX + 192)

bool plan_body(struct transaction *transaction, struct text head) {
    const struct request *asked = transaction->request;
    const struct object *object = transaction->reader.object;
    struct parts *parts = &transaction->parts;
    parts->ranged = false;
    parts->next = 0;
    parts->stop_at = parts->length =
        object != NULL && object->sparse ? object->available : TO_THE_END;
    if (asked->http.method != METHOD_GET ||
        !(asked->fields.present & (CACHE_CONDITIONS | FIELD_BIT(RANGE))))
        return asked->http.method == METHOD_GET;

    struct fields stored;
    uint64_t length;
    fields_of_head(&stored, head);
    if (object != NULL &&
        is_not_modified(&asked->fields, &stored, object->status, transaction->proxy->loop->wall))
        return false;
    parts->ranged =
        asks_for_ranges(&asked->fields, &stored, stored_status(head), &parts->ranges, &length) &&
        (parts->origin_ranged || if_range_holds(&asked->fields, &stored));
    if (!parts->ranged)
        return true;
    parts->length = length;
    ranges_resolve(&parts->ranges, parts->length);
    parts->stop_at = transaction->reader.offset = 0;
    return parts->ranges.count > 0;
}

/* Of part `number`; one past the last is the closing boundary. */
static void put_part_head(struct builder *out, const struct transaction *transaction,
                          uint32_t number) {
    const struct parts *parts = &transaction->parts;
    put_format(out, "\r\n--%016" PRIx64 "%s\r\n", parts->boundary,
               number == parts->ranges.count ? "--" : "");
    if (number == parts->ranges.count)
        return;
    struct text type = stored_type(object_head(transaction->reader.object));
    if (type.len > 0 && type.len <= TYPE_MAX)
        put_field(out, TEXT("Content-Type"), type);
    put_content_range(out, parts->ranges.each[number], parts->length);
    put(out, TEXT("\r\n"));
}

static uint64_t multipart_length(const struct transaction *transaction) {
    const struct ranges *ranges = &transaction->parts.ranges;
    uint64_t total = 0;
    for (uint32_t number = 0; number <= ranges->count; number++) {
        char room[PART_HEAD_MAX];
        struct builder head = BUILDER_ON(room);
        put_part_head(&head, transaction, number);
        total +=
            head.len +
            (number < ranges->count ? ranges->each[number].end - ranges->each[number].start : 0);
    }
    return total;
}

void put_ranged_head(struct builder *out, struct transaction *transaction) {
    struct parts *parts = &transaction->parts;
    struct fields whole;
    fields_of_head(&whole, built(out));
    *out = builder_after(out);
    if (parts->ranges.count == 0) {
        put_status_line(out, 416, TEXT("Range Not Satisfiable"));
        put_format(out, "Content-Range: bytes */%" PRIu64 "\r\n", parts->length);
        put_fields(out, &whole, ~(FIELD_BIT(DATE) | FIELD_BIT(VIA) | FIELD_BIT(SET_COOKIE)));
        put_length(out, 0);
        return;
    }
    if (parts->ranges.count == 1) {
        put_partial_head(out, &whole, parts->ranges.each[0], parts->length);
        return;
    }
    begin_partial_head(out, &whole, FIELD_BIT(CONTENT_TYPE));
    parts->boundary = transports_unguessable(transaction->proxy->transports);
    put_format(out, "Content-Type: multipart/byteranges; boundary=%016" PRIx64 "\r\n",
               parts->boundary);
    put_length(out, multipart_length(transaction));
}

enum next_part next_part(struct transaction *transaction) {
    struct parts *parts = &transaction->parts;
    if (parts->ranged && parts->ranges.count > 1) {
        char room[PART_HEAD_MAX];
        struct builder head = BUILDER_ON(room);
        put_part_head(&head, transaction, parts->next);
        if (!stream_send(transaction->stream->bodies, built(&head), NULL))
            return PART_NEEDS_BUFFERS;
        transaction->response.body_bytes += head.len;
    }
    if (!parts->ranged || parts->next == parts->ranges.count)
        return PART_NONE_LEFT;
    transaction->reader.offset = parts->ranges.each[parts->next].start;
    parts->stop_at = parts->ranges.each[parts->next++].end;
    return PART_BEGUN;
}
