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

/* Whether they could use the file, or make it, with a `mode` of access(). True if we cannot become
 * them to try. */
bool privileges_allow(const struct account_ids *ids, const char *path, int mode);

enum kept_capability { KEEP_NONE, KEEP_NET_RAW };

/* For good, with every capability but `kept`, and in every thread. No thread may be starting
 * another, or have SIGRTMIN blocked. */
bool privileges_drop(const struct account_ids *ids, enum kept_capability kept, struct error *error);
