/* The files that hold keys and certificates. Each line is "KIND 1 NAME BASE64", where 1 is the
 * format's version and the name is only for people. Blank lines and those that start with # are
 * skipped. */
#pragma once

#include "cache/base/log.h"
#include "control/trust/identity.h"

#define CERTIFICATES_MAX 65536

struct item_kind {
    const char *word;
    size_t size;
};

extern const struct item_kind operator_key_kind, identity_kind, certificate_kind, revocation_kind;

/* The file must have exactly one. */
bool item_read(const char *path, const struct item_kind *kind, void *item, struct error *error);

/* Zeroed to begin with. The caller frees `each`, also after a failure. */
struct certificates {
    struct certificate *each;
    uint64_t count, capacity;
};

/* Of certificates or revocations, each of which `authority` must have signed. */
bool certificates_read(const char *path, const struct item_kind *kind,
                       const struct public_key *authority, struct certificates *certificates,
                       struct error *error);
bool certificates_have(const struct certificates *certificates, const struct public_key *key);

/* Each writes through to the disk. The first makes a file that only its owner can read, and never
 * replaces one. */
bool secret_create(const char *path, const struct item_kind *kind, const char *name,
                   const void *item, struct error *error);
bool certificates_write(const char *path, const struct item_kind *kind,
                        const struct certificates *certificates, struct error *error);
