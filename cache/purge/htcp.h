/* HTCP (RFC 2756), as far as purging needs it. Its fields lie as Squid has them. */
#pragma once

#include "cache/base/text.h"

enum htcp_opcode { HTCP_CLR = 4 };

/* With `is_about_message` only the last applies. */
enum htcp_result { HTCP_REMOVED = 0, HTCP_KEPT = 1, HTCP_ABSENT = 2, HTCP_NOT_IMPLEMENTED = 2 };

struct htcp_message {
    uint8_t opcode, result;
    bool is_reply;
    union {
        bool wants_reply;      /* in a request */
        bool is_about_message; /* in a reply */
    };
    uint32_t id;
    struct text url; /* of a CLR that is not a reply */
};

#define HTCP_OVERHEAD_MAX 32 /* beside the URL */

/* `message` borrows from the datagram. Its authentication is not looked at. */
bool htcp_parse(struct text datagram, struct htcp_message *message);

/* A request is a CLR, with a URL of under 60,000 bytes. */
void put_htcp(struct builder *out, const struct htcp_message *message);
