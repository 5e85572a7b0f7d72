/* ICP version 2 (RFC 2186). */
#pragma once

#include "cache/base/text.h"
#include "dataplane/net/wire.h"

enum icp_opcode { ICP_QUERY = 1, ICP_HIT, ICP_MISS, ICP_ERR, ICP_MISS_NOFETCH = 21, ICP_DENIED };

#define ICP_VERSION 2

struct PACKED icp_header {
    uint8_t opcode, version;
    uint16_t length;
    uint32_t number, options, option_data, sender;
};

/* A query has the requester's address here, which we leave 0 and never read. */
struct PACKED icp_query_header {
    struct icp_header common;
    uint32_t requester;
};

/* It borrows from its datagram. */
struct icp_message {
    uint8_t opcode;
    uint32_t number; /* as on the wire */
    struct text url; /* a NUL follows it; empty if the message has no such thing */
};

/* False if it is not worth a reply: too short, of another version, or not of its stated length. */
static inline bool icp_parse(struct text datagram, struct icp_message *message) {
    const struct icp_header *header = (const struct icp_header *)datagram.data;
    if (datagram.len < sizeof *header || header->version != ICP_VERSION ||
        be16(header->length) != datagram.len)
        return false;
    size_t url_at = header->opcode == ICP_QUERY ? sizeof(struct icp_query_header) : sizeof *header;
    *message = (struct icp_message){header->opcode, header->number, TEXT_INIT("")};
    if (datagram.len > url_at && text_end(datagram)[-1] == '\0')
        message->url = text_between(datagram.data + url_at, text_end(datagram) - 1);
    return true;
}

static inline struct icp_header icp_header_for(enum icp_opcode opcode, uint32_t number,
                                               size_t length) {
    return (struct icp_header){.opcode = opcode,
                               .version = ICP_VERSION,
                               .length = be16((uint16_t)length),
                               .number = number};
}
