/* The keys that seal session tickets. Each period of tls.ticket_lifetime has its own, derived from
 * one secret in a file. So they rotate, outlast a restart, and are the same on every node that has
 * that file. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

#include <openssl/evp.h>

#define TICKET_KEY_NAME "ticket_key" /* in state_dir, unless tls.ticket_key names another */
#define TICKET_NAME_BYTES 16

struct ticket_keys {
    uint8_t secret[32];
    uint64_t period; /* seconds */
};

/* Writes a random secret to state_dir, if that is the one to be used and there is none. */
bool ticket_key_provide(const struct settings *settings, struct error *error);

/* On failure the keys are random, and so serve only the caller. */
bool ticket_keys_read(struct ticket_keys *keys, const struct settings *settings,
                      struct error *error);

/* What OpenSSL gives its callback. */
struct ticket_ciphers {
    uint8_t *name, *iv;
    EVP_CIPHER_CTX *cipher;
    EVP_MAC_CTX *mac;
};

/* Each sets the ciphers up, and is false if it cannot, or does not know the ticket's key. */
bool ticket_begin_sealing(const struct ticket_keys *keys, wall_t now, struct ticket_ciphers ticket);
bool ticket_begin_opening(const struct ticket_keys *keys, wall_t now, struct ticket_ciphers ticket);
