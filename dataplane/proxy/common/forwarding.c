#include "dataplane/proxy/common/forwarding.h"

#include "cache/rules/date.h"
#include "cache/rules/validation.h"

#define NEVER_STORED (FIELD_BIT(AGE) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(SET_COOKIE))

void put_via(struct builder *out, const struct request *request, enum http_version received_in) {
    static const struct text starts[] = {[HTTP_1_0] = TEXT_INIT("Via: 1.0 "),
                                         [HTTP_1_1] = TEXT_INIT("Via: 1.1 "),
                                         [HTTP_2] = TEXT_INIT("Via: 2.0 ")};
    put(out, starts[received_in]);
    put(out, text_of(request->settings->name));
    put(out, TEXT(" (umbel)\r\n"));
}

void put_date_now(struct builder *out, const struct proxy *proxy) {
    put(out, TEXT("Date: "));
    put_date(out, proxy->loop->wall);
    put(out, TEXT("\r\n"));
}

static void put_own_fields(struct builder *out, const struct request *request,
                           const struct http_response *response) {
    if (!fields_have(response->fields, FIELD_DATE))
        put_date_now(out, request->proxy);
    put_via(out, request, response->version);
}

void put_origin_fields(struct builder *out, const struct request *request,
                       const struct http_response *response, field_set omit) {
    put_fields(out, response->fields, NEVER_STORED | omit);
    put_own_fields(out, request, response);
}

void put_updated_fields(struct builder *out, const struct request *request,
                        const struct http_response *update) {
    struct hop_by_hop hop;
    hop_by_hop_of(&hop, update->fields);
    FIELD_EACH(field, update->fields)
        if (!(NEVER_STORED >> field.id & 1) && !is_hop_by_hop(&hop, &field) &&
            !describes_bytes(&field))
            put_field(out, field.name, field.value);
    put_own_fields(out, request, update);
}

void put_cookies(struct builder *out, const struct fields *response) {
    if (fields_have(response, FIELD_SET_COOKIE))
        put_fields(out, response, ~FIELD_BIT(SET_COOKIE));
}

void put_upgrade(struct builder *out, const struct fields *fields) {
    put_field(out, TEXT("Connection"), TEXT("Upgrade"));
    FIELD_EACH(field, fields)
        if (field.id == FIELD_UPGRADE)
            put_field(out, field.name, field.value);
}
