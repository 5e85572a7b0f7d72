#include "cache/rules/ranges.h"

#include "cache/rules/stored_head.h"

static bool parse_position(struct text digits, uint64_t *position) {
    if (!text_to_number(digits, position))
        return false;
    *position = min_of(*position, INT64_MAX);
    return true;
}

static bool parse_one(struct text spec, struct range *range) {
    struct text last = spec, first = text_cut(&last, '-');
    if (first.len == spec.len)
        return false;
    *range = (struct range){TO_THE_END, TO_THE_END};
    if (first.len == 0)
        return parse_position(last, &range->end);
    if (!parse_position(first, &range->start))
        return false;
    return last.len == 0 || (parse_position(last, &range->end) && range->end++ >= range->start);
}

bool ranges_parse(struct text value, struct ranges *ranges) {
    ranges->count = 0;
    if (!text_equal_nocase(text_cut(&value, '='), TEXT("bytes")))
        return false;
    while (value.len > 0) {
        struct text spec = text_trim(text_cut(&value, ','));
        if (spec.len > 0 &&
            (ranges->count == RANGES_MAX || !parse_one(spec, &ranges->each[ranges->count++])))
            return false;
    }
    return ranges->count > 0;
}

void ranges_resolve(struct ranges *ranges, uint64_t length) {
    struct range *each = ranges->each;
    uint32_t sorted = 0;
    for (uint32_t i = 0; i < ranges->count; i++) {
        struct range range = {each[i].start, min_of(each[i].end, length)};
        if (range.start == TO_THE_END)
            range = (struct range){length - range.end, length};
        if (range.start >= range.end)
            continue;
        uint32_t at = sorted++;
        for (; at > 0 && each[at - 1].start > range.start; at--)
            each[at] = each[at - 1];
        each[at] = range;
    }
    ranges->count = sorted > 0;
    for (uint32_t i = 1; i < sorted; i++) {
        struct range *last = &each[ranges->count - 1];
        if (each[i].start <= last->end)
            last->end = max_of(last->end, each[i].end);
        else
            each[ranges->count++] = each[i];
    }
}

bool content_range_parse(struct text value, struct range *range, uint64_t *length) {
    return text_equal_nocase(text_cut(&value, ' '), TEXT("bytes")) &&
           parse_one(text_cut(&value, '/'), range) && text_to_number(value, length) &&
           *length <= INT64_MAX && range->start < range->end && range->end <= *length;
}

void put_content_range(struct builder *out, struct range range, uint64_t length) {
    put(out, TEXT("Content-Range: bytes "));
    put_number(out, range.start);
    put(out, TEXT("-"));
    put_number(out, range.end - 1);
    put(out, TEXT("/"));
    put_number(out, length);
    put(out, TEXT("\r\n"));
}

bool asks_for_ranges(const struct fields *request, const struct fields *response, uint16_t status,
                     struct ranges *ranges, uint64_t *length) {
    return status == 200 && !(request->repeated & FIELD_BIT(RANGE)) &&
           ranges_parse(field_value(request, FIELD_RANGE), ranges) &&
           text_to_number(field_value(response, FIELD_CONTENT_LENGTH), length);
}

void begin_partial_head(struct builder *out, const struct fields *whole, field_set omit) {
    const field_set of_whole_body = FIELD_BIT(CONTENT_DIGEST) | FIELD_BIT(CONTENT_LENGTH) |
                                    FIELD_BIT(CONTENT_MD5) | FIELD_BIT(CONTENT_RANGE);
    put(out, TEXT("HTTP/1.1 206 Partial Content\r\n"));
    put_lines_of(out, whole, ~(of_whole_body | omit));
}

void put_partial_head(struct builder *out, const struct fields *whole, struct range range,
                      uint64_t length) {
    begin_partial_head(out, whole, 0);
    put_content_range(out, range, length);
    put_length(out, range.end - range.start);
}

void put_range_field(struct builder *out, struct range range) {
    put(out, TEXT("Range: bytes="));
    if (range.start != TO_THE_END)
        put_number(out, range.start);
    put(out, TEXT("-"));
    if (range.end != TO_THE_END)
        put_number(out, range.end - (range.start != TO_THE_END));
    put(out, TEXT("\r\n"));
}
