#include "dataplane/proxy/fetch/outgoing.h"

#include "cache/rules/validation.h"
#include "dataplane/proxy/common/client_fields.h"
#include "dataplane/proxy/common/forwarding.h"

static void put_clients_own(struct builder *out, const struct fetch *fetch, field_set omit) {
    const struct request *request = fetch->request;
    omit |= FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH);
    if (request->http.version == HTTP_1_0)
        omit |= FIELD_BIT(EXPECT);
    if (request->ruling->ignores_directives) /* or the next cache on the way would heed them */
        omit |= FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(PRAGMA);
    if (is_sibling(fetch->route.hop) || fetch->route.is_delegated) /* it makes the same key */
        put_fields(out, &request->fields, omit);
    else
        put_client_fields(out, request, omit, fetch->origin.is_stranger);
    if (fetch->route.hop != HOP_POOL) /* a pool is one cache, which a request may enter twice */
        put_via(out, request, request->http.version);
}

void put_unconditional_fields(struct builder *out, const struct fetch *fetch) {
    put_clients_own(out, fetch, CACHE_CONDITIONS | FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE));
}

void put_outgoing_fields(struct builder *out, const struct fetch *fetch) {
    const struct fetch_spec *spec = &fetch->spec;
    const struct request *request = fetch->request;
    if (spec->purpose == PURPOSE_TUNNEL) {
        put_fields(out, &request->fields, ~FIELD_BIT(VIA));
        put_via(out, request, HTTP_1_1);
        return;
    }
    field_set omit = 0;
    bool is_redirected = fetch->redirect.count > 0; /* the validators may be another URL's */
    if (spec->purpose != PURPOSE_FETCH || is_sibling(fetch->route.hop) || is_redirected)
        omit |= CACHE_CONDITIONS;
    if (spec->purpose >= PURPOSE_RESUME || spec->is_background)
        omit |= FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE);
    if (spec->asks_range) {
        omit |= FIELD_BIT(RANGE);
        put_range_field(out, spec->range);
    }
    if (request->http.wants_upgrade)
        put_upgrade(out, &request->fields);
    if (spec->purpose == PURPOSE_VALIDATE && !is_redirected) {
        struct fields stored;
        fields_of_head(&stored, object_head(spec->stored.object));
        put_conditions(out, &stored);
    }
    uint64_t hops;
    if (hops_left(request, &hops)) {
        omit |= FIELD_BIT(MAX_FORWARDS);
        put_format(out, "Max-Forwards: %u\r\n", (unsigned)min_of(hops - 1, INT32_MAX));
    }
    put_clients_own(out, fetch, omit);
}

struct url outgoing_url(const struct fetch *fetch, struct builder *room) {
    const struct request *request = fetch->request;
    if (fetch->route.is_delegated && fetch->route.is_secure) /* the origin may be told the scheme */
        return request->http.url;
    if (request->site == NULL || !is_direct(&fetch->route))
        return request_url_for_peers(request);
    return fetch->redirect.count > 0 ? fetch->redirect.url
                                     : url_at_origin(request->ruling, &request->http.url, room);
}

bool send_outgoing(struct upstream *upstream, const struct fetch *fetch, struct text fields) {
    const struct http_request *http = &fetch->request->http;
    char room[URL_AT_ORIGIN_MAX];
    struct url url = outgoing_url(fetch, &BUILDER_ON(room));
    struct outgoing_request outgoing = {
        .method = fetch_method(&fetch->spec),
        .method_name = fetch->spec.is_background ? TEXT("GET") : http->method_name,
        .url = &url,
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
