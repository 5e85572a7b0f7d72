#include "dataplane/proxy/common/client_fields.h"

#define X_FORWARDED_FOR TEXT("X-Forwarded-For")
#define X_FORWARDED_PROTO TEXT("X-Forwarded-Proto")
#define FORWARDED TEXT("Forwarded")

static enum forwarding forwarding_for(const struct request *request) {
    return request->site != NULL ? request->site->forwarding
                                 : request->settings->origins.forwarding;
}

static bool is_from_proxy(const struct request *request) {
    const struct site *site = request->site;
    return site != NULL && site->proxies.count > 0
               ? networks_contain(&site->proxies, end_client(request))
               : prefix_list_contains(&request->settings->access.proxies, end_client(request));
}

/* CGI gives "X_Forwarded_For" the same name as "X-Forwarded-For". */
static bool starts_loosely(struct text name, struct text lower_start) {
    for (size_t i = 0; i < lower_start.len; i++)
        if (i == name.len ||
            (name.data[i] == '_' ? '-' : ascii_lower(name.data[i])) != lower_start.data[i])
            return false;
    return true;
}

/* An origin believes these because they come from us. */
static bool speaks_for_client(struct text name) {
    return text_equal_nocase(name, FORWARDED) || starts_loosely(name, TEXT("x-forwarded-")) ||
           starts_loosely(name, TEXT("x-real-ip"));
}

static bool is_extended(enum forwarding forwarding, struct text name) {
    return (forwarding & FORWARDING_X && text_equal_nocase(name, X_FORWARDED_FOR)) ||
           (forwarding & FORWARDING_RFC_7239 && text_equal_nocase(name, FORWARDED));
}

/* Ours goes on the same line as the earlier hops, as many origins read only one. */
static void begin_list(struct builder *out, struct text name, const struct fields *earlier) {
    put(out, name);
    put(out, TEXT(": "));
    FIELD_EACH(field, earlier)
        if (text_equal_nocase(field.name, name) && field.value.len > 0) {
            put(out, field.value);
            put(out, TEXT(", "));
        }
}

static void put_forwarding(struct builder *out, const struct request *request,
                           const struct fields *earlier) {
    struct address_name client = address_name(end_client(request));
    struct text scheme = scheme_text(request->http.url.scheme);
    scheme = text_cut(&scheme, ':');
    if (forwarding_for(request) & FORWARDING_X) {
        begin_list(out, X_FORWARDED_FOR, earlier);
        put(out, text_of(client.string));
        put(out, TEXT("\r\n"));
        if (field_named(earlier->lines, X_FORWARDED_PROTO).data == NULL)
            put_field(out, X_FORWARDED_PROTO, scheme);
    }
    if (forwarding_for(request) & FORWARDING_RFC_7239) {
        begin_list(out, FORWARDED, earlier);
        put_format(out, address_is_ipv4(end_client(request)) ? "for=%s" : "for=\"[%s]\"",
                   client.string);
        put(out, TEXT(";host=\""));
        put_host(out, &request->http.url);
        put_format(out, "\";proto=%.*s\r\n", TEXT_ARGS(scheme));
    }
}

static bool is_credential(const struct field *field) {
    return field->id == FIELD_AUTHORIZATION || text_equal_nocase(field->name, TEXT("Cookie"));
}

void put_client_fields(struct builder *out, const struct request *request, field_set omit,
                       bool is_for_stranger) {
    const struct site *site = request->site;
    enum forwarding forwarding = forwarding_for(request);
    if (site == NULL && forwarding == FORWARDING_NONE) {
        put_fields(out, &request->fields, omit);
        return;
    }
    struct edits edits = site != NULL ? request_edits(site, request->ruling) : (struct edits){0};
    bool is_trusted = is_from_proxy(request);
    struct hop_by_hop hop;
    hop_by_hop_of(&hop, &request->fields);
    FIELD_EACH(field, &request->fields) {
        bool is_replaced =
            is_trusted ? is_extended(forwarding, field.name) : speaks_for_client(field.name);
        if (!(omit >> field.id & 1) && !is_hop_by_hop(&hop, &field) && !is_replaced &&
            !edits_drop(edits, field.name) && !(is_for_stranger && is_credential(&field)))
            put_field(out, field.name, field.value);
    }
    if (address_is_host(end_client(request)))
        put_forwarding(out, request, is_trusted ? &request->fields : &no_fields);
    if (site != NULL && !is_for_stranger)
        put_new_fields(out, edits);
    if (site != NULL)
        put_field(out, TEXT("CDN-Loop"), text_of(request->settings->name));
}

/* The response would be stored under a value that the origin never saw. */
static bool was_replaced(const struct request *request, struct text name) {
    return speaks_for_client(name) && field_named(request->fields.lines, name).data != NULL &&
           !is_from_proxy(request);
}

bool varies_by_client(const struct request *request, const struct fields *response) {
    enum forwarding forwarding = forwarding_for(request);
    if (request->site == NULL && forwarding == FORWARDING_NONE)
        return false;
    ELEMENT_EACH(name, response, FIELD_VARY)
        if (is_extended(forwarding, name.value) || was_replaced(request, name.value))
            return true;
    RELATIVE_EACH(name, &request->ruling->cache_key.fields, const struct short_name)
        if (is_extended(forwarding, text_of(name->string)) ||
            was_replaced(request, text_of(name->string)))
            return true;
    return false;
}
