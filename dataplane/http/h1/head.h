/* HTTP/1.x heads (RFC 9112), parsed in place and a line at a time. What could be read in two ways
 * is refused, and what passes is written afresh, so that no two parties frame it differently. */
#pragma once

#include "dataplane/http/h1/body.h"

#define RESPONSE_FIELDS_MAX 512

enum head_kind { HEAD_REQUEST, HEAD_RESPONSE };

struct head {
    const char *data;
    uint16_t len; /* of the lines parsed so far, and in the end of the whole head */
    uint16_t start_at, fields_at, field_count;
    uint16_t method_len, target_len, status;
    uint8_t kind, method, minor_version;
    bool keep_alive;
    struct body body; /* as the fields declare it */
    struct refusal refusal;
    struct fields fields;
};

enum parse { PARSE_MORE, PARSE_DONE, PARSE_REFUSED };

static inline void head_start(struct head *head, enum head_kind kind) {
    memset(head, 0, offsetof(struct head, fields));
    head->kind = kind;
    fields_start(&head->fields, "");
}

/* `bytes` is all that has arrived from the start of the head. It may have moved since the last
 * call, and the head borrows from it. */
enum parse head_parse(struct head *head, struct text bytes);

static inline struct text head_method(const struct head *head) {
    return (struct text){head->data + head->start_at, head->method_len};
}

static inline struct text head_target(const struct head *head) {
    return (struct text){head->data + head->start_at + head->method_len + 1, head->target_len};
}

/* A response's reason phrase, which may be empty. */
struct text head_reason(const struct head *head);

/* How a response's body is delimited, given what was asked. */
struct body response_body(const struct head *response, enum method method);
