#include "dataplane/http/h1/head.h"

#include "cache/base/simd.h"
#include "dataplane/http/h1/skim.h"
#include "dataplane/http/scan.h"

#define VERSION_LEN (sizeof "HTTP/1.1" - 1)
#define START_LINE_MAX (METHOD_MAX + TARGET_MAX + VERSION_LEN + 4)

skim_fn *skim_widest;

__attribute__((constructor)) static void choose_skimmer(void) {
    static skim_fn *const by_width[] = {[SIMD_AVX2] = skim_avx2, [SIMD_AVX512] = skim_avx512};
    skim_widest = by_width[simd_widest()];
}

static size_t most_fields(const struct head *head) {
    return head->kind == HEAD_REQUEST ? REQUEST_FIELDS_MAX : RESPONSE_FIELDS_MAX;
}

static bool refuse(struct head *head, uint16_t status, const char *why) {
    head->refusal = (struct refusal){status, why};
    return false;
}

static bool parse_version(struct head *head, struct text version) {
    if (version.len != VERSION_LEN || memcmp(version.data, "HTTP/", 5) != 0 ||
        !is_digit(version.data[5]) || version.data[6] != '.' || !is_digit(version.data[7]))
        return refuse(head, 400, "the start line is malformed");
    head->minor_version = version.data[7] != '0';
    return version.data[5] == '1' || refuse(head, 505, "only HTTP/1.0 and HTTP/1.1 are spoken");
}

static bool parse_request_line(struct head *head, struct text line) {
    struct text method = text_first(line, scan_token(line, 0));
    if (method.len == 0 || method.len > METHOD_MAX ||
        (method.len < line.len && line.data[method.len] != ' '))
        return refuse(head, 400, "the method is malformed");
    size_t target_at = min_of(method.len + 1, line.len), end = scan_target(line, target_at);
    struct text target = {line.data + target_at, end - target_at};
    if (target.len > TARGET_MAX)
        return refuse(head, 414, "the request target is over 16 KiB");
    if (target.len == 0 || (end < line.len && line.data[end] != ' '))
        return refuse(head, 400, "the request target is malformed");
    head->method = method_named(method);
    head->method_len = (uint16_t)method.len;
    head->target_len = (uint16_t)target.len;
    return parse_version(head, text_after(line, min_of(end + 1, line.len)));
}

static bool parse_status_line(struct head *head, struct text line) {
    if (!parse_version(head, text_first(line, VERSION_LEN)))
        return false;
    struct text rest = text_after(line, VERSION_LEN);
    uint64_t status;
    if (rest.len < 4 || rest.data[0] != ' ' || (rest.len > 4 && rest.data[4] != ' ') ||
        !text_to_number((struct text){rest.data + 1, 3}, &status) || status < 100)
        return refuse(head, 400, "the status code is malformed");
    head->target_len = (uint16_t)(rest.len - 1);
    head->status = (uint16_t)status;
    return true;
}

struct text head_reason(const struct head *head) {
    struct text status = {head->data + head->start_at + VERSION_LEN + 1, head->target_len};
    return text_after(status, min_of(status.len, sizeof "200"));
}

static bool parse_field(struct head *head, struct text line, size_t name_len) {
    struct text name = {line.data, name_len};
    if (name.len == 0 && is_blank(line.data[0]))
        return refuse(head, 400, "a header line is folded");
    if (name.len == 0 || name.len == line.len || line.data[name.len] != ':')
        return refuse(head, 400, "a header name is malformed, or is not followed by a colon");
    if (++head->field_count > most_fields(head))
        return refuse(head, 431, "there are too many header fields");
    enum field_id id = field_identify(name);
    if (id != FIELD_OTHER)
        fields_note(&head->fields, id, text_trim(text_after(line, name.len + 1)));
    return true;
}

static bool parse_coding(struct head *head) {
    unsigned count = 0;
    bool chunked_last = false;
    ELEMENT_EACH(coding, &head->fields, FIELD_TRANSFER_ENCODING) {
        if (chunked_last)
            return refuse(head, 400, "chunked is not the last transfer coding");
        chunked_last = text_equal_nocase(coding.value, TEXT("chunked"));
        count++;
    }
    if (fields_have(&head->fields, FIELD_CONTENT_LENGTH))
        return refuse(head, 400, "Content-Length and Transfer-Encoding are both present");
    if (head->minor_version == 0)
        return refuse(head, 400, "HTTP/1.0 has no Transfer-Encoding");
    if (!chunked_last)
        return refuse(head, 400, "the transfer coding is not chunked");
    head->body.framing = FRAMING_CHUNKED;
    return count == 1 || refuse(head, 501, "only the chunked transfer coding is supported");
}

static bool parse_length(struct head *head) {
    if (head->fields.repeated & FIELD_BIT(CONTENT_LENGTH))
        return refuse(head, 400, "there is more than one Content-Length");
    if (!text_to_number(field_value(&head->fields, FIELD_CONTENT_LENGTH), &head->body.left) ||
        head->body.left > INT64_MAX)
        return refuse(head, 400, "Content-Length is not a number");
    head->body.framing = FRAMING_LENGTH;
    return true;
}

static bool hides_caching_rules(const struct fields *fields) {
    ELEMENT_EACH(option, fields, FIELD_CONNECTION)
        if ((FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(CDN_CACHE_CONTROL) | FIELD_BIT(VARY) |
             FIELD_BIT(SET_COOKIE)) >>
                field_identify(option.value) &
            1)
            return true;
    return false;
}

static bool wants_keep_alive(const struct fields *fields, enum field_id said_in, bool usually) {
    if (!fields_have(fields, said_in))
        return usually;
    if (fields->repeated == 0 &&
        text_equal_nocase(field_value(fields, said_in), TEXT("keep-alive")))
        return true; /* what browsers say, without the cost of a list */
    return !fields_list(fields, said_in, TEXT("close")) &&
           (usually || fields_list(fields, said_in, TEXT("keep-alive")));
}

static bool finish(struct head *head) {
    const struct fields *fields = &head->fields;
    /* Many clients tell a proxy in Proxy-Connection what they would tell a server in Connection. */
    enum field_id said_in =
        fields_have(fields, FIELD_CONNECTION) ? FIELD_CONNECTION : FIELD_PROXY_CONNECTION;
    head->keep_alive = wants_keep_alive(fields, said_in, head->minor_version == 1);
    if (head->kind == HEAD_RESPONSE && fields_have(fields, FIELD_CONNECTION) &&
        hides_caching_rules(fields))
        return refuse(head, 400,
                      "Connection names a field that says who may be given the response");
    if (fields_have(fields, FIELD_TRANSFER_ENCODING))
        return parse_coding(head);
    return !fields_have(fields, FIELD_CONTENT_LENGTH) || parse_length(head);
}

static enum parse incomplete(struct head *head, struct text bytes) {
    if (head->fields_at == 0 && bytes.len - head->len > START_LINE_MAX)
        refuse(head, 414, "the start line is over 16 KiB");
    else if (bytes.len == HEAD_MAX)
        refuse(head, 431, "the header is over 64 KiB");
    return head->refusal.status != 0 ? PARSE_REFUSED : PARSE_MORE;
}

static bool parse_start_line(struct head *head, struct text line) {
    head->start_at = (uint16_t)(line.data - head->data);
    head->fields_at = head->len;
    head->fields.lines.data = head->data + head->fields_at;
    return head->kind == HEAD_REQUEST ? parse_request_line(head, line)
                                      : parse_status_line(head, line);
}

enum parse head_parse(struct head *head, struct text bytes) {
    bytes = text_first(bytes, HEAD_MAX);
    head->data = bytes.data;
    head->fields.lines.data = bytes.data + head->fields_at;
    for (size_t at = head->len, next;; at = next) {
        if (head->fields_at != 0 && skim_widest != NULL)
            head->len = (uint16_t)(at = skim_widest(head, bytes, at, most_fields(head)));
        size_t end = at < bytes.len && bytes.data[at] == '\r' ? at : scan_text(bytes, at);
        struct text line = {bytes.data + at, end - at};
        next = end + 2;
        if (unlikely(next > bytes.len || memcmp(bytes.data + end, "\r\n", 2) != 0)) {
            if (end == bytes.len || (next > bytes.len && bytes.data[end] == '\r'))
                return incomplete(head, bytes);
            if (bytes.data[end] != '\n') {
                refuse(head, 400, "there is a bare CR or another control character in the header");
                return PARSE_REFUSED;
            }
            next--;
        }
        head->len = (uint16_t)next;
        if (head->fields_at == 0) {
            if (line.len > 0 && !parse_start_line(head, line)) /* blank lines may come first */
                return PARSE_REFUSED;
        } else if (line.len == 0) {
            head->fields.lines = text_between(head->fields.lines.data, line.data);
            return finish(head) ? PARSE_DONE : PARSE_REFUSED;
        } else if (!parse_field(head, line, scan_token(bytes, at) - at)) {
            return PARSE_REFUSED;
        }
    }
}

struct body response_body(const struct head *response, enum method method) {
    if (method == METHOD_HEAD || response->status < 200 || response->status == 204 ||
        response->status == 304)
        return (struct body){.framing = FRAMING_NONE};
    return response->body.framing != FRAMING_NONE ? response->body
                                                  : (struct body){.framing = FRAMING_CLOSE};
}
