/* The server's name in a TLS ClientHello (RFC 8446, 4.1.2; RFC 6066, 3). Nothing is decrypted. */
#pragma once

#include "cache/base/text.h"

#define HELLO_MAX (32 * KIB)
#define HELLO_RECORDS_MAX 64

enum hello { HELLO_MORE, HELLO_NAMED, HELLO_UNNAMED, HELLO_REFUSED };

/* `bytes` is all that has come. The hello may span records. The name is not checked. */
enum hello hello_server_name(struct text bytes, struct builder *name);
