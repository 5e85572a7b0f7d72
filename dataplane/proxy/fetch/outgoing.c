#include "dataplane/proxy/fetch/outgoing.h"

#include "cache/rules/validation.h"
#include "dataplane/proxy/common/forwarding.h"

void put_outgoing_fields(struct builder *out, const struct fetch *fetch) {
    const struct fetch_spec *spec = &fetch->spec;
    const struct request *request = fetch->request;
    if (spec->purpose == PURPOSE_TUNNEL) {
        put_fields(out, &request->fields, ~FIELD_BIT(VIA));
        put_via(out, request, HTTP_1_1);
        return;
    }
    field_set omit = FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH);
    if (spec->purpose != PURPOSE_FETCH || is_sibling(fetch->route.hop)) /* we want its copy */
        omit |= CACHE_CONDITIONS;
    if (spec->purpose >= PURPOSE_RESUME || spec->is_background)
        omit |= FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE);
    if (spec->asks_range) {
        omit |= FIELD_BIT(RANGE);
        put_range_field(out, spec->range);
    }
    if (request->http.wants_upgrade)
        put_upgrade(out, &request->fields);
    if (spec->purpose == PURPOSE_VALIDATE) {
        struct fields stored;
        fields_of_head(&stored, object_head(spec->stored.object));
        put_conditions(out, &stored);
    }
    uint64_t hops;
    if (hops_left(request, &hops)) {
        omit |= FIELD_BIT(MAX_FORWARDS);
        put_format(out, "Max-Forwards: %u\r\n", (unsigned)min_of(hops - 1, INT32_MAX));
    }
    if (request->http.version == HTTP_1_0)
        omit |= FIELD_BIT(EXPECT);
    put_fields(out, &request->fields, omit);
    put_via(out, request, request->http.version);
}

bool send_outgoing(struct upstream *upstream, const struct fetch *fetch, struct text fields) {
    const struct http_request *http = &fetch->request->http;
    struct outgoing_request outgoing = {
        .method = fetch_method(&fetch->spec),
        .method_name = fetch->spec.is_background ? TEXT("GET") : http->method_name,
        .url = &http->url,
        .is_for_proxy = !is_direct(&fetch->route),
        .fields = fields,
        .body = http->body,
    };
    /* NTLM and Negotiate authorise the connection, so one that carried credentials is not shared.
     */
    if (fields_have(http->fields, FIELD_AUTHORIZATION))
        upstream_keep_private(upstream);
    return upstream_send(upstream, &outgoing);
}
