#include "cache/rules/validation.h"

#include "cache/rules/date.h"

static bool is_weak(struct text tag) {
    return text_starts(tag, TEXT("W/"));
}

static struct text opaque_tag(struct text tag) {
    return is_weak(tag) ? text_after(tag, 2) : tag;
}

static bool tags_match_weakly(struct text a, struct text b) {
    return text_equal(opaque_tag(a), opaque_tag(b));
}

bool is_not_modified(const struct fields *request, const struct fields *response, uint16_t status,
                     wall_t now) {
    if (status / 100 != 2)
        return false;
    if (fields_have(request, FIELD_IF_NONE_MATCH)) {
        ELEMENT_EACH(tag, request, FIELD_IF_NONE_MATCH)
            if (text_equal(tag.value, TEXT("*")) ||
                (fields_have(response, FIELD_ETAG) &&
                 tags_match_weakly(tag.value, field_value(response, FIELD_ETAG))))
                return true;
        return false;
    }
    enum field_id changed =
        fields_have(response, FIELD_LAST_MODIFIED) ? FIELD_LAST_MODIFIED : FIELD_DATE;
    wall_t since, modified;
    return !(request->repeated & FIELD_BIT(IF_MODIFIED_SINCE)) &&
           date_parse(field_value(request, FIELD_IF_MODIFIED_SINCE), now, &since) &&
           date_parse(field_value(response, changed), now, &modified) && modified <= since;
}

void put_not_modified_head(struct builder *out, const struct fields *response) {
    const field_set repeated = FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(CDN_CACHE_CONTROL) |
                               FIELD_BIT(CONTENT_LOCATION) | FIELD_BIT(DATE) | FIELD_BIT(ETAG) |
                               FIELD_BIT(EXPIRES) | FIELD_BIT(LAST_MODIFIED) |
                               FIELD_BIT(SET_COOKIE) | FIELD_BIT(VARY) | FIELD_BIT(VIA);
    put(out, TEXT("HTTP/1.1 304 Not Modified\r\n"));
    put_lines_of(out, response, repeated);
}

void put_conditions(struct builder *out, const struct fields *stored) {
    if (fields_have(stored, FIELD_ETAG))
        put_field(out, TEXT("If-None-Match"), field_value(stored, FIELD_ETAG));
    if (fields_have(stored, FIELD_LAST_MODIFIED))
        put_field(out, TEXT("If-Modified-Since"), field_value(stored, FIELD_LAST_MODIFIED));
}

bool validators_agree(const struct fields *a, const struct fields *b) {
    field_set both = a->present & b->present;
    if (both & FIELD_BIT(ETAG))
        return tags_match_weakly(field_value(a, FIELD_ETAG), field_value(b, FIELD_ETAG));
    return !(both & FIELD_BIT(LAST_MODIFIED)) ||
           text_equal(field_value(a, FIELD_LAST_MODIFIED), field_value(b, FIELD_LAST_MODIFIED));
}

static struct text strong_date(const struct fields *response) {
    struct text changed = field_value(response, FIELD_LAST_MODIFIED);
    wall_t modified, date; /* within one second it could have changed twice */
    bool settled = date_parse(changed, 0, &modified) &&
                   date_parse(field_value(response, FIELD_DATE), 0, &date) &&
                   date - modified >= 1000;
    return settled ? changed : TEXT("");
}

struct text strong_validator(const struct fields *response) {
    struct text tag = field_value(response, FIELD_ETAG);
    if (!fields_have(response, FIELD_ETAG))
        return strong_date(response);
    return is_weak(tag) ? TEXT("") : tag;
}

bool same_representation(const struct fields *stored, const struct fields *fresh) {
    enum field_id id = fields_have(stored, FIELD_ETAG) ? FIELD_ETAG : FIELD_LAST_MODIFIED;
    return fields_have(stored, id) && text_equal(field_value(stored, id), field_value(fresh, id)) &&
           text_equal(field_value(stored, FIELD_CONTENT_ENCODING),
                      field_value(fresh, FIELD_CONTENT_ENCODING));
}

bool if_range_holds(const struct fields *request, const struct fields *response) {
    struct text given = field_value(request, FIELD_IF_RANGE), strong = strong_validator(response);
    return !fields_have(request, FIELD_IF_RANGE) ||
           (strong.len > 0 && (text_equal(given, strong) ||
                               (given.len > 0 && text_equal(given, strong_date(response)))));
}

bool describes_bytes(const struct field *field) {
    const field_set fixed = FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CONTENT_MD5) |
                            FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(ETAG);
    return fixed >> field->id & 1;
}

void put_surviving_fields(struct builder *out, const struct fields *stored,
                          const struct fields *update) {
    const field_set rewritten = FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(DATE) | FIELD_BIT(VIA);
    FIELD_EACH(field, stored)
        if (!(rewritten >> field.id & 1) &&
            (describes_bytes(&field) || field_named(update->lines, field.name).data == NULL))
            put_field(out, field.name, field.value);
}
