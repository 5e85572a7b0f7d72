/* HTTP messages, without the syntax of any version (RFC 9110). */
#pragma once

#include "cache/key/url.h"
#include "cache/rules/fields.h"

enum method {
    METHOD_GET,
    METHOD_HEAD,
    METHOD_OPTIONS,
    METHOD_TRACE, /* safe up to here */
    METHOD_PUT,
    METHOD_DELETE, /* idempotent up to here */
    METHOD_CONNECT,
    METHOD_PURGE,
    METHOD_OTHER,
};

#define METHOD_MAX 64
#define REQUEST_FIELDS_MAX 2048

enum method method_named(struct text name);

/* It matters only for Via and for the log. The first two are HTTP/1's minor versions. */
enum http_version { HTTP_1_0, HTTP_1_1, HTTP_2 };

/* Why a message is refused: the status for a request, and words for a person. */
struct refusal {
    uint16_t status; /* 0 if it is not refused */
    const char *why;
};

/* The target of a request to a proxy. `url` borrows from it. */
struct refusal parse_absolute_url(enum url_scheme scheme, struct text target, struct url *url);

extern const struct fields no_fields;

enum body_kind {
    BODY_NONE,
    BODY_SIZED,
    BODY_STREAMED,    /* of unknown length, but a cut can be told from its end */
    BODY_UNTIL_CLOSE, /* of unknown length, and a cut looks like its end */
    BODY_TUNNEL,      /* bytes of another protocol, in both directions */
};

struct body_shape {
    enum body_kind kind;
    uint64_t length; /* if it is sized */
};

/* A request as a session has received it. If it is refused, the parts that were not understood are
 * empty. */
struct http_request {
    struct refusal refusal;
    uint8_t method, version;
    bool is_absolute;   /* it was written for a proxy, with the whole URL */
    bool wants_upgrade; /* to another protocol, which would then be tunnelled */
    struct text method_name;
    struct url url; /* the host is empty if the client named none, and the path may be "*" */
    struct body_shape body;
    const struct fields *fields;
    tick_t began;
};

static inline bool has_body(struct body_shape body) {
    return body.kind != BODY_NONE && (body.kind != BODY_SIZED || body.length > 0);
}

/* A request to be sent. `fields` are lines from put_field(), without Host and the body's length. */
struct outgoing_request {
    enum method method;
    struct text method_name;
    const struct url *url;
    bool is_for_proxy;
    struct text fields;
    struct body_shape body;
};

/* A response as it has been received. */
struct http_response {
    uint16_t status;
    uint8_t version;
    struct text reason;
    struct body_shape body; /* what follows it, which is nothing after HEAD */
    uint64_t stated_length; /* its Content-Length, or NO_STATED_LENGTH */
    const struct fields *fields;
};

#define NO_STATED_LENGTH UINT64_MAX

/* A response to be sent. `head` is in the form of cache/rules/stored_head.h, and states the length
 * of a sized body. */
struct reply {
    struct text head;
    enum body_kind body;
    bool ends_session; /* the client's later requests cannot be trusted, or are not wanted */
};
