#include "dataplane/proxy/lookup.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"

static bool has_passed_through(const struct fields *fields, const char *name) {
    ELEMENT_EACH(hop, fields, FIELD_VIA) {
        struct text rest = hop.value;
        text_cut(&rest, ' '); /* the protocol */
        rest = text_trim(rest);
        if (text_equal_nocase(text_cut(&rest, ' '), text_of(name)))
            return true;
    }
    return false;
}

static struct refusal find_url(const struct head *head, enum listener_mode mode, const char *origin,
                               struct url *url) {
    const struct fields *fields = &head->fields;
    struct text target = head_target(head);
    bool has_host = fields_have(fields, FIELD_HOST);
    if (fields->repeated & FIELD_BIT(HOST) || (!has_host && head->minor_version == 1))
        return (struct refusal){400, "an HTTP/1.1 request must have exactly one Host"};

    bool whole_server = head->method == METHOD_OPTIONS && text_equal(target, TEXT("*"));
    if (target.data[0] != '/' && !whole_server) {
        enum url_result result = url_parse(target, url);
        if (result == URL_OTHER_SCHEME)
            return (struct refusal){501, "only http:// URLs are proxied"};
        return (struct refusal){result == URL_OK ? 0 : 400, "the URL is malformed"};
    }
    if (mode == MODE_FORWARD)
        return (struct refusal){400, "this port is a forward proxy, and needs an absolute URL"};
    if (!has_host && origin[0] == '\0')
        return (struct refusal){400, "this port needs Host, to know the origin"};
    url->path = target;
    struct text host = has_host ? field_value(fields, FIELD_HOST) : text_of(origin);
    return (struct refusal){authority_parse(host, &url->authority) ? 0 : 400, "Host is malformed"};
}

static struct refusal admit_tunnel(const struct settings *settings, const struct listener *listener,
                                   const struct head *head, struct url *url) {
    struct text target = head_target(head);
    url->path = TEXT("");
    if (listener->mode != MODE_FORWARD)
        return (struct refusal){501, "only a forward proxy takes CONNECT"};
    if (!authority_parse(target, &url->authority) || !is_digit(text_end(target)[-1]) ||
        target.len <= url->authority.host.len + 1 || !body_ended(&head->body))
        return (struct refusal){400, "CONNECT takes HOST:PORT, and no body"};
    for (uint32_t i = 0; i < settings->access.connect_ports.count; i++)
        if (settings->access.connect_ports.each[i] == url->authority.port)
            return (struct refusal){0};
    return (struct refusal){403, "the port is not in access.connect_ports"};
}

struct refusal admit_request(const struct settings *settings, const struct listener *listener,
                             const struct head *head, struct url *url) {
    if (unlikely(fields_have(&head->fields, FIELD_VIA)) &&
        has_passed_through(&head->fields, settings->name) && !is_only_if_cached(head))
        return (struct refusal){508, "forwarding loop: Via already names this cache"};
    if (unlikely(head->method == METHOD_CONNECT))
        return admit_tunnel(settings, listener, head, url);
    struct refusal refusal = find_url(head, listener->mode, listener->origin, url);
    if (refusal.status == 0 && listener->mode == MODE_HOST &&
        !(is_steered(settings, url->authority.host) && url->authority.port == listener->port))
        return (struct refusal){403,
                                "the name is not in access.names, or the port is not this one"};
    return refusal;
}

/* HTTP/2 in the clear would only take requests past the cache and its rules. */
bool wants_upgrade(const struct head *head) {
    const struct fields *fields = &head->fields;
    return unlikely(fields_have(fields, FIELD_UPGRADE)) && head->minor_version == 1 &&
           body_ended(&head->body) && fields_list(fields, FIELD_CONNECTION, TEXT("upgrade")) &&
           !fields_list(fields, FIELD_UPGRADE, TEXT("h2c"));
}

bool request_is_cacheable(const struct head *head) {
    return head->method <= METHOD_HEAD && body_ended(&head->body) && !wants_upgrade(head);
}

struct match find_match(const struct view *view, struct search search, uint64_t realm,
                        const struct fields *request, const struct directives *wanted, wall_t now) {
    struct match best = {.reuse = REUSE_NEVER};
    for (const struct object *object; (object = store_next(view, &search)) != NULL;) {
        if (object->realm != realm)
            continue;
        if (object->variant_len > 0 && !variant_matches(object_variant(object), request)) {
            best.other_variant = true;
            continue;
        }
        if (best.object == NULL || object->freshness.born > best.object->freshness.born)
            best.object = object;
        if (object->variant_len == 0) /* then it is the only one */
            break;
    }
    if (best.object != NULL && !(request->present & ORIGIN_ONLY_FIELDS))
        best.reuse = may_reuse(&best.object->freshness, request, wanted, now);
    return best;
}
