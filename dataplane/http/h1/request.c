#include "dataplane/http/h1/request.h"

static struct refusal find_tunnel_end(struct http_request *request, struct text target) {
    struct authority *authority = &request->url.authority;
    bool is_sound = authority_parse(target, authority) && is_digit(text_end(target)[-1]) &&
                    target.len > authority->host.len + 1 && !has_body(request->body);
    return (struct refusal){is_sound ? 0 : 400, "CONNECT takes HOST:PORT, and no body"};
}

static struct refusal find_url(struct http_request *request, struct text target,
                               enum url_scheme scheme) {
    const struct fields *fields = request->fields;
    bool has_host = fields_have(fields, FIELD_HOST);
    if (fields->repeated & FIELD_BIT(HOST) || (!has_host && request->version == HTTP_1_1))
        return (struct refusal){400, "an HTTP/1.1 request must have exactly one Host"};

    bool is_whole_server = request->method == METHOD_OPTIONS && text_equal(target, TEXT("*"));
    request->is_absolute = target.data[0] != '/' && !is_whole_server;
    if (request->is_absolute)
        return parse_absolute_url(scheme, target, &request->url);
    request->url.path = target;
    request->url.scheme = scheme;
    bool is_sound = !has_host || authority_parse_for(scheme, field_value(fields, FIELD_HOST),
                                                     &request->url.authority);
    return (struct refusal){is_sound ? 0 : 400, "Host is malformed"};
}

/* HTTP/2 in the clear would only take requests past the cache and its rules. */
static bool wants_upgrade(const struct http_request *request) {
    const struct fields *fields = request->fields;
    return unlikely(fields_have(fields, FIELD_UPGRADE)) && request->version == HTTP_1_1 &&
           !has_body(request->body) && fields_list(fields, FIELD_CONNECTION, TEXT("upgrade")) &&
           !fields_list(fields, FIELD_UPGRADE, TEXT("h2c"));
}

void request_of_head(struct http_request *request, const struct head *head,
                     enum url_scheme scheme) {
    *request = (struct http_request){
        .refusal = head->refusal,
        .method = head->method,
        .version = head->minor_version,
        .method_name = head->method_len > 0 ? head_method(head) : TEXT(""),
        .url = {.authority.host = TEXT(""), .path = TEXT("")},
        .body = shape_of(&head->body),
        .fields = head->fields.lines.len > 0 ? &head->fields : &no_fields,
    };
    if (unlikely(head->refusal.status != 0))
        return;
    request->wants_upgrade = wants_upgrade(request);
    request->refusal = unlikely(head->method == METHOD_CONNECT)
                           ? find_tunnel_end(request, head_target(head))
                           : find_url(request, head_target(head), scheme);
    if (unlikely(request->refusal.status != 0))
        request->url = (struct url){.authority.host = TEXT(""), .path = TEXT("")};
}
