/* A node's own identity, and whom it no longer trusts. */
#pragma once

#include "cache/arena/settings.h"
#include "control/trust/files.h"

struct credentials {
    struct identity identity;
    struct key_pair keys;
    struct certificates revoked;
};

/* Zeroes it if there is no trust.identity. After a failure there is nothing to release. Blocks. */
bool credentials_load(struct credentials *credentials, const struct trust_settings *settings,
                      struct error *error);
void credentials_release(struct credentials *credentials);

/* Releases `own`, which then has a copy of `fresh`. */
void credentials_replace(struct credentials *own, const struct credentials *fresh);

/* What other nodes know this one by. */
static inline uint64_t credentials_id(const struct credentials *credentials) {
    return key_id(&credentials->keys.public);
}

static inline bool is_revoked(const struct credentials *credentials, const struct public_key *key) {
    return certificates_have(&credentials->revoked, key);
}
