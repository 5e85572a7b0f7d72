#include "cache/purge/htcp.h"

#include <arpa/inet.h>

enum { IS_REPLY = 1, FLAG_ONE = 2 };

struct PACKED htcp_header {
    uint16_t length;
    uint8_t major, minor;
    uint16_t data_length; /* from here to the end of the operands */
    uint8_t opcode_and_result, flags;
    uint32_t id;
};

#define BEFORE_DATA offsetof(struct htcp_header, data_length)

static bool take_string(struct text *rest, struct text *string) {
    uint16_t len;
    if (!take_bytes(rest, &len, sizeof len))
        return false;
    *string = take_text(rest, ntohs(len));
    return string->len == ntohs(len);
}

bool htcp_parse(struct text datagram, struct htcp_message *message) {
    struct htcp_header header;
    struct text rest = datagram, method;
    uint16_t reason;
    if (!take_bytes(&rest, &header, sizeof header) || ntohs(header.length) != datagram.len ||
        header.major != 0 || header.minor == 0 || /* Squid 2 had its nibbles the other way round */
        BEFORE_DATA + ntohs(header.data_length) < sizeof header ||
        BEFORE_DATA + ntohs(header.data_length) > datagram.len)
        return false;
    rest = text_first(rest, BEFORE_DATA + ntohs(header.data_length) - sizeof header);
    *message = (struct htcp_message){.opcode = header.opcode_and_result >> 4,
                                     .result = header.opcode_and_result & 15,
                                     .is_reply = header.flags & IS_REPLY,
                                     .wants_reply = header.flags & FLAG_ONE,
                                     .id = header.id,
                                     .url = TEXT("")};
    return message->is_reply || message->opcode != HTCP_CLR ||
           (take_bytes(&rest, &reason, sizeof reason) && take_string(&rest, &method) &&
            take_string(&rest, &message->url));
}

static void put_short(struct builder *out, size_t number) {
    put(out, BYTES_OF(&(uint16_t){htons((uint16_t)number)}));
}

static void put_string(struct builder *out, struct text string) {
    put_short(out, string.len);
    put(out, string);
}

void put_htcp(struct builder *out, const struct htcp_message *message) {
    struct htcp_header header = {
        .minor = 1,
        .opcode_and_result = (uint8_t)(message->opcode << 4 | message->result),
        .flags = (message->is_reply ? IS_REPLY : 0) | (message->wants_reply ? FLAG_ONE : 0),
        .id = message->id};
    size_t start = out->len;
    put(out, BYTES_OF(&header));
    if (!message->is_reply) {
        put_short(out, 0); /* no reason is given */
        put_string(out, TEXT("GET"));
        put_string(out, message->url);
        put_string(out, TEXT("1/1"));
        put_string(out, TEXT(""));
    }
    header.data_length = htons((uint16_t)(out->len - start - BEFORE_DATA));
    put_short(out, 2); /* an authentication that is only its length */
    header.length = htons((uint16_t)(out->len - start));
    if (!out->overflowed)
        memcpy(out->data + start, &header, sizeof header);
}
