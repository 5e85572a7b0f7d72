#include "control/trust/credentials.h"

#include "cache/base/memory.h"

#include <stdlib.h>

void credentials_release(struct credentials *credentials) {
    free(credentials->revoked.each);
    sodium_memzero(credentials, sizeof *credentials);
}

void credentials_replace(struct credentials *own, const struct credentials *fresh) {
    credentials_release(own);
    *own = *fresh;
    own->revoked = (struct certificates){.count = fresh->revoked.count};
    if (own->revoked.count == 0)
        return;
    MAKE_ROOM(own->revoked.each, own->revoked.capacity, own->revoked.count);
    memcpy(own->revoked.each, fresh->revoked.each, own->revoked.count * sizeof *own->revoked.each);
}

static bool load(struct credentials *credentials, const struct trust_settings *settings,
                 struct error *error) {
    struct identity *identity = &credentials->identity;
    if (!item_read(settings->identity, &identity_kind, identity, error))
        return fail(error, "trust.identity: %s", error->message);
    if (!identity_is_sound(identity))
        return fail(error, "trust.identity: %s is damaged", settings->identity);
    credentials->keys = key_pair_from(&identity->seed);
    return settings->revoked[0] == '\0' ||
           certificates_read(settings->revoked, &revocation_kind, &identity->authority,
                             &credentials->revoked, error) ||
           fail(error, "trust.revoked: %s", error->message);
}

bool credentials_load(struct credentials *credentials, const struct trust_settings *settings,
                      struct error *error) {
    *credentials = (struct credentials){0};
    if (settings->identity[0] == '\0' || load(credentials, settings, error))
        return true;
    credentials_release(credentials);
    return false;
}
