/* TLS's numbers (RFC 8446, 5.1 and 6). */
#pragma once

#include "cache/base/base.h"

#define TLS_HEADER_BYTES 5
#define TLS_TAG_BYTES 16
#define TLS_RECORD_MAX (16384 + 256) /* after the header; TLS 1.2's AEADs stay within it too */

enum tls_content { TLS_ALERT = 21, TLS_HANDSHAKE, TLS_APPLICATION_DATA };
enum { ALERT_WARNING = 1, ALERT_FATAL };

enum tls_alert {
    ALERT_CLOSE_NOTIFY = 0,
    ALERT_UNEXPECTED_MESSAGE = 10,
    ALERT_BAD_RECORD_MAC = 20,
    ALERT_RECORD_OVERFLOW = 22,
    ALERT_ILLEGAL_PARAMETER = 47,
    ALERT_ACCESS_DENIED = 49,
    ALERT_DECODE_ERROR = 50,
    ALERT_INTERNAL_ERROR = 80,
    ALERT_USER_CANCELED = 90,
    ALERT_NO_RENEGOTIATION = 100,
    ALERT_UNRECOGNIZED_NAME = 112,
};

/* Every version since 1.2 gives its records the version 1.2. */
struct tls_header {
    uint8_t type, version[2], len[2];
};

static inline struct tls_header tls_header(uint8_t type, size_t len) {
    return (struct tls_header){type, {3, 3}, {(uint8_t)(len >> 8), (uint8_t)len}};
}

static inline size_t tls_body_len(const struct tls_header *header) {
    return (size_t)header->len[0] << 8 | header->len[1];
}

/* A whole record, for before there are keys. */
struct plain_alert {
    struct tls_header header;
    uint8_t level, description;
};

static inline struct plain_alert plain_alert(enum tls_alert description) {
    return (struct plain_alert){tls_header(TLS_ALERT, 2), ALERT_FATAL, (uint8_t)description};
}
