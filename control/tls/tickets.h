/* The keys that seal session tickets. Each period of tls.ticket_lifetime has its own, derived from
 * one secret in a file. So they rotate, outlast a restart, and are the same on every node that has
 * that file. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"
#include "control/jobs/job.h"

#include <openssl/evp.h>

#define TICKET_KEY_NAME "ticket_key" /* in state_dir, unless tls.ticket_key names another */
#define TICKET_NAME_BYTES 16

struct ticket_keys {
    uint8_t secret[32];
    uint64_t period; /* seconds */
};

struct ticket_path {
    char string[sizeof((struct tls_settings *)0)->ticket_key];
};

/* Keeps one thread's keys up with the settings. A job reads the file. Zeroed to begin with. */
struct ticket_source {
    struct ticket_keys keys; /* random, and so of use to nobody else, unless the file is read */
    struct ticket_path path;
    bool is_outdated;

    /* The job's, while it is busy. */
    struct job job;
    struct ticket_path reading;
    struct ticket_keys fresh;
};

/* Writes a random secret to state_dir, if that is the one to be used and there is none. It waits
 * for up to two seconds. Call it once in a process. */
void ticket_key_provide(const struct settings *settings);

/* Whether the file will do. May block. */
bool ticket_key_check(const char *path, struct error *error);

/* Reads the file again. It waits for up to two seconds, and not at all while an earlier read is
 * overdue. The old keys serve until ticket_source_tend() has the new ones. */
void ticket_source_configure(struct ticket_source *source, const struct settings *settings);
void ticket_source_tend(struct ticket_source *source);

/* Waits for as long as a read takes. */
void ticket_source_destroy(struct ticket_source *source);

/* What OpenSSL gives its callback. */
struct ticket_ciphers {
    uint8_t *name, *iv;
    EVP_CIPHER_CTX *cipher;
    EVP_MAC_CTX *mac;
};

/* Each sets the ciphers up, and is false if it cannot, or does not know the ticket's key. */
bool ticket_begin_sealing(const struct ticket_keys *keys, wall_t now, struct ticket_ciphers ticket);
bool ticket_begin_opening(const struct ticket_keys *keys, wall_t now, struct ticket_ciphers ticket);
