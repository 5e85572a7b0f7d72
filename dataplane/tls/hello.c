#include "dataplane/tls/hello.h"

#include "dataplane/tls/wire.h"

enum { CLIENT_HELLO = 1, EXTENSION_SERVER_NAME = 0, HOST_NAME = 0 };
enum { MESSAGE_HEADER = 4, VERSION_AND_RANDOM = 34 };

/* Reading past the end gives nothing, and is remembered. */
struct scanner {
    struct text rest;
    bool overrun;
};

static struct text take(struct scanner *scanner, size_t len) {
    scanner->overrun |= len > scanner->rest.len;
    struct text taken = text_first(scanner->rest, scanner->overrun ? 0 : len);
    scanner->rest = text_after(scanner->rest, scanner->overrun ? scanner->rest.len : len);
    return taken;
}

static size_t take_number(struct scanner *scanner, size_t width) {
    struct text bytes = take(scanner, width);
    size_t number = 0;
    for (size_t i = 0; i < bytes.len; i++)
        number = number << 8 | (uint8_t)bytes.data[i];
    return number;
}

static struct scanner take_vector(struct scanner *scanner, size_t width) {
    struct text contents = take(scanner, take_number(scanner, width));
    return (struct scanner){contents, scanner->overrun};
}

static struct text name_in(struct scanner hello) {
    take(&hello, VERSION_AND_RANDOM);
    take_vector(&hello, 1); /* the session */
    take_vector(&hello, 2); /* cipher suites */
    take_vector(&hello, 1); /* compression */
    for (struct scanner extensions = take_vector(&hello, 2); extensions.rest.len > 0;) {
        size_t type = take_number(&extensions, 2);
        struct scanner data = take_vector(&extensions, 2), names = take_vector(&data, 2);
        if (type == EXTENSION_SERVER_NAME && take_number(&names, 1) == HOST_NAME)
            return take_vector(&names, 2).rest;
    }
    return TEXT("");
}

enum hello hello_server_name(struct text bytes, struct builder *name) {
    char room[HELLO_MAX];
    struct builder joined = BUILDER_ON(room);
    struct scanner records = {bytes, false};
    for (unsigned count = 0; count < HELLO_RECORDS_MAX && !joined.overflowed; count++) {
        if (records.rest.len > 0 && records.rest.data[0] != TLS_HANDSHAKE)
            break;
        take(&records, TLS_HEADER_BYTES - 2);
        put(&joined, take_vector(&records, 2).rest);
        if (records.overrun)
            return bytes.len < HELLO_MAX ? HELLO_MORE : HELLO_REFUSED;
        struct scanner message = {built(&joined), false};
        if (joined.len > 0 && take_number(&message, 1) != CLIENT_HELLO)
            break;
        struct scanner hello = take_vector(&message, MESSAGE_HEADER - 1);
        if (hello.overrun)
            continue;
        put(name, name_in(hello));
        return name->overflowed ? HELLO_REFUSED : name->len > 0 ? HELLO_NAMED : HELLO_UNNAMED;
    }
    return HELLO_REFUSED;
}
