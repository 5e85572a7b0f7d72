/* OpenSSL's contexts: the versions and ciphers that Umbel allows, with one set of files. A thread
 * makes each when it is first needed, and keeps it while it is in use. */
#pragma once

#include "cache/arena/handshakes.h"
#include "cache/arena/settings.h"
#include "cache/base/list.h"
#include "cache/base/log.h"

#include <openssl/ssl.h>

/* It reads the files, and so may block. NULL with a message if they will not do. `ciphers` are a
 * server's, and may be NULL. */
SSL_CTX *context_create(const struct handshake_order *order, const struct cipher_list *ciphers,
                        struct error *error);

struct contexts {
    void (*adopt)(SSL_CTX *context, bool is_client);
    struct cipher_list ciphers; /* for new ones */
    struct list overdue;        /* loads that have not ended in time */
    uint32_t overdue_count;
    struct kept_context *buckets[16384];
};

/* `all` must be zeroed. `adopt` is given each new context. */
void contexts_init(struct contexts *all, void (*adopt)(SSL_CTX *context, bool is_client));

/* Borrowed. NULL if it cannot be made, which is logged, and tried again after a second.
 *
 * A job makes it, and this waits for up to two seconds. While any such job is overdue, it waits for
 * only a tenth of a second. The result is NULL until the job has ended. */
SSL_CTX *contexts_find(struct contexts *all, const struct handshake_order *order, tick_t now);

/* Frees, and so wipes the keys of, those that were last used before then. */
void contexts_sweep(struct contexts *all, tick_t unused_since);
