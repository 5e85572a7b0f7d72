/* A node's own identity, and whom it no longer trusts. */
#pragma once

#include "cache/arena/settings.h"
#include "control/trust/files.h"

struct credentials {
    struct identity identity;
    struct key_pair keys;
    struct certificates revoked;
};

/* Zeroes it if there is no trust.identity. After a failure there is nothing to release. */
bool credentials_load(struct credentials *credentials, const struct trust_settings *settings,
                      struct error *error);
void credentials_release(struct credentials *credentials);
