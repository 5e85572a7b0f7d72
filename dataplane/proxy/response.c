#include "dataplane/proxy/response.h"

#include "cache/rules/date.h"
#include "cache/rules/validation.h"

void put_status_line(struct builder *out, const struct head *response) {
    struct text status = head_status_text(response);
    put(out, TEXT("HTTP/1.1 "));
    put(out, status);
    put(out, status.len == 3 ? TEXT(" \r\n") : TEXT("\r\n"));
}

void put_via(struct builder *out, const struct proxy *proxy, unsigned minor_version) {
    put(out, minor_version == 0 ? TEXT("Via: 1.0 ") : TEXT("Via: 1.1 "));
    put(out, text_of(proxy->settings->name));
    put(out, TEXT(" (umbel)\r\n"));
}

static void put_date_field(struct builder *out, const struct proxy *proxy) {
    put(out, TEXT("Date: "));
    put_date(out, proxy->loop->wall);
    put(out, TEXT("\r\n"));
}

#define NEVER_STORED (FIELD_BIT(AGE) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(SET_COOKIE))

static void put_own_fields(struct builder *out, const struct proxy *proxy,
                           const struct head *response) {
    if (!fields_have(&response->fields, FIELD_DATE))
        put_date_field(out, proxy);
    put_via(out, proxy, response->minor_version);
}

void put_origin_fields(struct builder *out, const struct proxy *proxy, const struct head *response,
                       field_set omit) {
    put_fields(out, &response->fields, NEVER_STORED | omit);
    put_own_fields(out, proxy, response);
}

void put_updated_fields(struct builder *out, const struct proxy *proxy, const struct head *update) {
    struct hop_by_hop hop;
    hop_by_hop_of(&hop, &update->fields);
    FIELD_EACH(field, &update->fields)
        if (!(NEVER_STORED >> field.id & 1) && !is_hop_by_hop(&hop, &field) &&
            !describes_bytes(&field))
            put_field(out, field.name, field.value);
    put_own_fields(out, proxy, update);
}

void put_cookies(struct builder *out, const struct head *response) {
    if (fields_have(&response->fields, FIELD_SET_COOKIE))
        put_fields(out, &response->fields, ~FIELD_BIT(SET_COOKIE));
}

void put_upgrade(struct builder *out, const struct head *head) {
    put(out, TEXT("Connection: Upgrade\r\n"));
    FIELD_EACH(field, &head->fields)
        if (field.id == FIELD_UPGRADE)
            put_field(out, field.name, field.value);
}

static void put_number_field(struct builder *out, struct text start, uint64_t number) {
    put(out, start);
    put_number(out, number);
    put(out, TEXT("\r\n"));
}

void put_length(struct builder *out, uint64_t length) {
    put_number_field(out, TEXT("Content-Length: "), length);
}

void put_age(struct builder *out, uint32_t seconds) {
    put_number_field(out, TEXT("Age: "), seconds);
}

enum framing put_open_framing(struct builder *out, const struct head *request) {
    if (request->minor_version == 0)
        return FRAMING_CLOSE;
    put(out, TEXT("Transfer-Encoding: chunked\r\n"));
    return FRAMING_CHUNKED;
}

void put_ending(struct builder *out, const struct proxy *proxy, struct text parameters,
                const struct head *request, bool keep_alive) {
    put(out, proxy->cache_status);
    put(out, parameters);
    if (!keep_alive)
        put(out, TEXT("\r\nConnection: close"));
    else if (request->minor_version == 0)
        put(out, TEXT("\r\nConnection: keep-alive"));
    put(out, TEXT("\r\n\r\n"));
}

static const char *reason_phrase(uint16_t status) {
    static const struct refusal phrases[] = {
        {200, "OK"},
        {400, "Bad Request"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {408, "Request Timeout"},
        {414, "URI Too Long"},
        {431, "Request Header Fields Too Large"},
        {501, "Not Implemented"},
        {502, "Bad Gateway"},
        {503, "Service Unavailable"},
        {504, "Gateway Timeout"},
        {505, "HTTP Version Not Supported"},
        {508, "Loop Detected"},
    };
    for (size_t i = 0; i < COUNT_OF(phrases); i++)
        if (phrases[i].status == status)
            return phrases[i].why;
    return "Error";
}

void put_own_response(struct builder *out, const struct proxy *proxy, struct refusal refusal,
                      struct text parameters, const struct head *request, bool keep_alive) {
    const char *phrase = reason_phrase(refusal.status);
    char room[512];
    struct builder body = BUILDER_ON(room);
    put_format(&body, "%u %s from the cache %s: %s.\n", refusal.status, phrase,
               proxy->settings->name, refusal.why);
    put_format(out, "HTTP/1.1 %u %s\r\n", refusal.status, phrase);
    put_date_field(out, proxy);
    put(out, TEXT("Content-Type: text/plain\r\nCache-Control: no-store\r\n"));
    put_length(out, body.len);
    put_via(out, proxy, 1);
    put_age(out, 0);
    put_ending(out, proxy, parameters, request, keep_alive);
    if (request->method != METHOD_HEAD)
        put(out, built(&body));
}

uint16_t status_in(struct text head) {
    uint64_t status = 0;
    text_to_number(text_first(text_after(head, sizeof "HTTP/1.1"), 3), &status);
    return (uint16_t)status;
}

struct text type_in(struct text head) {
    text_cut(&head, '\n');
    return field_named(head, TEXT("Content-Type"));
}
