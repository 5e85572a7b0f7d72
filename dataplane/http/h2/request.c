#include "dataplane/http/h2/request.h"

#include "dataplane/http/scan.h"

#define CONNECTION_SPECIFIC                                                        \
    (FIELD_BIT(CONNECTION) | FIELD_BIT(PROXY_CONNECTION) | FIELD_BIT(KEEP_ALIVE) | \
     FIELD_BIT(TRANSFER_ENCODING) | FIELD_BIT(UPGRADE))

enum pseudo { METHOD, SCHEME, AUTHORITY, PATH, PSEUDO_COUNT };

struct reading {
    struct h2_head *head;
    struct builder out, cookies;
    struct text pseudo[PSEUDO_COUNT]; /* `data` is NULL if it has not come */
    size_t field_count;
    bool has_priority;
};

static bool is_sound_value(struct text value) {
    return value.len == 0 || (scan_text(value, 0) == value.len && !is_blank(value.data[0]) &&
                              !is_blank(text_end(value)[-1]));
}

/* FIELD_COUNT if it is no sound regular field. */
static enum field_id identify(struct text name, struct text value) {
    if (!nghttp2_check_header_name((const uint8_t *)name.data, name.len) || name.data[0] == ':' ||
        !is_sound_value(value))
        return FIELD_COUNT;
    enum field_id id = field_identify(name);
    return CONNECTION_SPECIFIC >> id & 1 ||
                   (id == FIELD_TE && !text_equal_nocase(value, TEXT("trailers")))
               ? FIELD_COUNT
               : id;
}

/* Each value is checked by its own grammar, in finish(). */
static bool take_pseudo(struct reading *reading, struct text name, struct text value) {
    enum pseudo which = text_equal(name, TEXT(":method"))      ? METHOD
                        : text_equal(name, TEXT(":scheme"))    ? SCHEME
                        : text_equal(name, TEXT(":authority")) ? AUTHORITY
                        : text_equal(name, TEXT(":path"))      ? PATH
                                                               : PSEUDO_COUNT;
    if (which == PSEUDO_COUNT || reading->pseudo[which].data != NULL || reading->field_count > 0 ||
        value.len == 0)
        return false;
    reading->pseudo[which] = (struct text){text_end(built(&reading->out)), value.len};
    put(&reading->out, value);
    reading->head->fields.lines.data = text_end(built(&reading->out));
    return true;
}

static void add_line(struct reading *reading, enum field_id id, struct text name,
                     struct text value) {
    struct text copy = {text_end(built(&reading->out)) + name.len + 2, value.len};
    put_field(&reading->out, name, value);
    if (id != FIELD_OTHER && !reading->out.overflowed)
        fields_note(&reading->head->fields, id, copy);
}

static bool take_field(struct reading *reading, struct text name, struct text value) {
    if (name.len > 0 && name.data[0] == ':')
        return take_pseudo(reading, name, value);
    enum field_id id = identify(name, value);
    if (id == FIELD_COUNT)
        return false;
    reading->field_count++;
    if (text_equal(name, TEXT("cookie"))) {
        put(&reading->cookies, reading->cookies.len > 0 && value.len > 0 ? TEXT("; ") : TEXT(""));
        put(&reading->cookies, value);
        return true;
    }
    if (text_equal(name, TEXT("priority"))) {
        if (!reading->has_priority)
            reading->head->priority = PRIORITY_DEFAULTS;
        reading->has_priority = true;
        priority_read(&reading->head->priority, value);
    }
    add_line(reading, id, name, value);
    return true;
}

static bool find_body(struct http_request *request, bool ends_stream) {
    const struct fields *fields = request->fields;
    struct body_shape *body = &request->body;
    if (fields_have(fields, FIELD_CONTENT_LENGTH)) {
        body->kind = BODY_SIZED;
        return !(fields->repeated & FIELD_BIT(CONTENT_LENGTH)) &&
               text_to_number(field_value(fields, FIELD_CONTENT_LENGTH), &body->length) &&
               body->length <= (ends_stream ? 0 : INT64_MAX);
    }
    /* Some clients end a GET with an empty DATA frame. Many origins want a length with POST. */
    bool is_upload = request->method == METHOD_PUT || request->method == METHOD_OTHER;
    body->kind = !ends_stream && request->method > METHOD_HEAD ? BODY_STREAMED
                 : is_upload                                   ? BODY_SIZED
                                                               : BODY_NONE;
    return true;
}

static bool find_authority(struct url *url, const struct fields *fields, struct text given) {
    struct authority host;
    if (likely(!fields_have(fields, FIELD_HOST)))
        return given.data != NULL && authority_parse_for(url->scheme, given, &url->authority);
    if (fields->repeated & FIELD_BIT(HOST) ||
        !authority_parse_for(url->scheme, field_value(fields, FIELD_HOST), &host))
        return false;
    url->authority = host;
    return given.data == NULL || (authority_parse_for(url->scheme, given, &url->authority) &&
                                  authority_equal(&host, &url->authority));
}

static bool find_url(struct http_request *request, const struct text pseudo[PSEUDO_COUNT]) {
    struct text path = pseudo[PATH];
    if (unlikely(request->method == METHOD_CONNECT))
        return pseudo[SCHEME].data == NULL && path.data == NULL && pseudo[AUTHORITY].data != NULL &&
               find_authority(&request->url, request->fields, pseudo[AUTHORITY]);
    if (pseudo[SCHEME].data == NULL || path.data == NULL || scan_target(path, 0) != path.len ||
        scan_text(path, 0) != path.len ||
        (path.data[0] != '/' &&
         !(request->method == METHOD_OPTIONS && text_equal(path, TEXT("*")))))
        return false;
    request->url.path = path;
    if (path.len > TARGET_MAX)
        request->refusal = (struct refusal){414, "the request target is over 16 KiB"};
    if (!text_equal_nocase(pseudo[SCHEME],
                           request->url.scheme == SCHEME_HTTPS ? TEXT("https") : TEXT("http"))) {
        if (!is_sound_value(pseudo[SCHEME]))
            return false;
        request->refusal = (struct refusal){421, "this connection is not for that scheme"};
    }
    return find_authority(&request->url, request->fields, pseudo[AUTHORITY]);
}

static bool finish(struct reading *reading, bool ends_stream) {
    struct http_request *request = &reading->head->request;
    struct fields *fields = &reading->head->fields;
    struct text method = reading->pseudo[METHOD];
    fields->lines = text_between(fields->lines.data, text_end(built(&reading->out)));
    if (method.data == NULL || method.len > METHOD_MAX || scan_token(method, 0) != method.len)
        return false;
    request->fields = fields;
    request->method_name = method;
    request->method = method_named(method);
    return find_url(request, reading->pseudo) && find_body(request, ends_stream);
}

static bool is_too_large(const struct reading *reading) {
    return reading->out.overflowed || reading->cookies.overflowed ||
           reading->field_count > REQUEST_FIELDS_MAX;
}

bool h2_read_request(struct h2_head *head, struct hpack_reader *reader, enum url_scheme scheme,
                     bool ends_stream, char cookie_room[HEAD_MAX]) {
    const struct url no_url = {.authority.host = TEXT(""), .path = TEXT(""), .scheme = scheme};
    struct reading reading = {
        head, BUILDER_ON(head->room), {cookie_room, .capacity = HEAD_MAX}, .field_count = 0};
    bool is_sound = true;
    head->request = (struct http_request){
        .version = HTTP_2, .method_name = TEXT(""), .url = no_url, .fields = &no_fields};
    head->priority = NO_PRIORITY_GIVEN;
    head->decoded_bytes = 0;
    fields_start(&head->fields, head->room);
    while (hpack_next(reader)) {
        head->decoded_bytes += reader->name.len + reader->value.len;
        if (likely(is_sound && !is_too_large(&reading)))
            is_sound = take_field(&reading, reader->name, reader->value);
    }
    if (reading.cookies.len > 0)
        add_line(&reading, FIELD_OTHER, TEXT("cookie"), built(&reading.cookies));
    if (unlikely(is_too_large(&reading)))
        head->request.refusal =
            (struct refusal){431, "the header is over 64 KiB, or has too many fields"};
    else
        is_sound = is_sound && finish(&reading, ends_stream);
    if (unlikely(head->request.refusal.status != 0))
        head->request.url = no_url;
    return is_sound;
}

/* They are dropped, as in HTTP/1.1. */
bool h2_read_trailers(struct hpack_reader *reader, size_t *decoded_bytes) {
    bool is_sound = true;
    for (*decoded_bytes = 0; hpack_next(reader);) {
        *decoded_bytes += reader->name.len + reader->value.len;
        is_sound = is_sound && *decoded_bytes <= HEAD_MAX &&
                   identify(reader->name, reader->value) != FIELD_COUNT;
    }
    return is_sound;
}
