#include "dataplane/proxy/fetch/heads.h"

#include "cache/rules/stored_head.h"
#include "cache/rules/validation.h"
#include "dataplane/proxy/common/forwarding.h"

bool response_extent(const struct http_response *response, struct range *range, uint64_t *length) {
    const struct fields *fields = response->fields;
    bool is_counted = response->body.kind == BODY_SIZED || response->body.kind == BODY_NONE;
    *length = is_counted ? response->body.length : LENGTH_UNKNOWN;
    *range = (struct range){0, *length};
    if (response->status != 206)
        return is_counted;
    return !(fields->repeated & FIELD_BIT(CONTENT_RANGE)) &&
           content_range_parse(field_value(fields, FIELD_CONTENT_RANGE), range, length) &&
           (!is_counted || response->body.length == range->end - range->start);
}

static void put_redirects_tags(struct builder *out, const struct fetch *fetch) {
    if (unlikely(fetch->redirect.tags.len > 0))
        put(out, head_buffer_text(&fetch->redirect.tags));
}

void put_passed_head(struct builder *out, const struct fetch *fetch) {
    const struct http_response *response = response_of(fetch);
    put_status_line(out, response->status, response->reason);
    put_origin_fields(out, fetch->request, response, 0);
    put_redirects_tags(out, fetch);
    if (response->stated_length != NO_STATED_LENGTH && response->status != 204)
        put_length(out, response->stated_length);
}

void put_whole_head(struct builder *out, const struct fetch *fetch) {
    struct range range;
    uint64_t length;
    if (!fetch->result.origin_ranged) {
        put_passed_head(out, fetch);
        return;
    }
    response_extent(response_of(fetch), &range, &length);
    put_status_line(out, 200, TEXT("OK"));
    put_origin_fields(out, fetch->request, response_of(fetch), FIELD_BIT(CONTENT_RANGE));
    put_redirects_tags(out, fetch);
    put_length(out, length);
}

void put_refreshed_head(struct builder *out, const struct fetch *fetch, const struct object *old) {
    struct fields stored;
    fields_of_head(&stored, object_head(old));
    put(out, text_between(object_head(old).data, stored.lines.data));
    put_surviving_fields(out, &stored, response_of(fetch)->fields);
    put_updated_fields(out, fetch->request, response_of(fetch));
    put_redirects_tags(out, fetch);
    if (old->status != 204)
        put_length(out, old->available);
}

void put_interim_head(struct builder *out, const struct fetch *fetch) {
    const struct http_response *response = response_of(fetch);
    put_status_line(out, response->status, response->reason);
    put_fields(out, response->fields, FIELD_BIT(CONTENT_LENGTH));
    put_via(out, fetch->request, response->version);
}

void put_tunnel_head(struct builder *out, const struct fetch *fetch) {
    if (fetch->spec.purpose == PURPOSE_TUNNEL) {
        put_status_line(out, 200, TEXT("Connection established"));
        put_via(out, fetch->request, HTTP_1_1);
    } else {
        put_interim_head(out, fetch);
        put_upgrade(out, response_of(fetch)->fields);
    }
}
