/* Whom the planes run as. The supervisor stays as it was started, to start them again. */
#pragma once

#include "cache/base/log.h"

#include <sys/types.h>

struct account_ids {
    const char *name; /* NULL to stay as we are */
    uid_t user;
    gid_t group;
};

/* `name` may be empty, and must last. */
bool privileges_find(const char *name, struct account_ids *ids, struct error *error);

/* Gives them the directory. Whoever is in their group may use the socket. */
bool privileges_share(const struct account_ids *ids, const char *directory, const char *socket,
                      struct error *error);

/* For good, with every capability, and in every thread. */
bool privileges_drop(const struct account_ids *ids, struct error *error);
