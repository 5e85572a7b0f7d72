/* TLS between nodes. Each shows a self-signed X.509 certificate for its identity's Ed25519 key,
 * with the operator's signature of that key in an extension. docs/cooperation.md has the format. */
#pragma once

#include "cache/base/log.h"

#include <openssl/ssl.h>

/* Has the context show that identity, and take only others of the same operator. It may block. */
bool context_use_identity(SSL_CTX *context, const char *path, struct error *error);

/* The other end's id, after a handshake in such a context. */
uint64_t proved_node(const SSL *ssl);
