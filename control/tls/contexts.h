/* OpenSSL's contexts: the versions and ciphers that Umbel allows, with one set of files. A thread
 * makes each when it is first needed, and keeps it while it is in use. */
#pragma once

#include "cache/arena/handshakes.h"
#include "cache/arena/settings.h"
#include "cache/base/log.h"

#include <openssl/ssl.h>

/* NULL with a message if the files will not do. `ciphers` are a server's, and may be NULL. */
SSL_CTX *context_create(const struct handshake_order *order, const struct cipher_list *ciphers,
                        struct error *error);

/* Starts zeroed, but for `adopt`, which is given each new context. */
struct contexts {
    void (*adopt)(SSL_CTX *context, bool is_client);
    struct cipher_list ciphers; /* for new ones */
    struct kept_context *buckets[16384];
};

/* Borrowed. NULL if it cannot be made, which is logged, and tried again after a second. */
SSL_CTX *contexts_find(struct contexts *all, const struct handshake_order *order, tick_t now);

/* Frees, and so wipes the keys of, those that were last used before then. */
void contexts_sweep(struct contexts *all, tick_t unused_since);
