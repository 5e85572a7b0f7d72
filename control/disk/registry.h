/* The disks that this cache has used, and which of them have missed a purge. Such a disk is emptied
 * before it is used again. It is the file `disks` in state_dir, as an absent disk cannot be told.
 */
#pragma once

#include "cache/arena/settings.h"

#define REGISTRY_MAX 256

struct registry {
    char path[STATE_DIR_MAX + 16];
    bool unsaved;
    bool distrusts_unknown; /* as the file has once been unreadable */
    tick_t failed_at;
    uint32_t count;
    struct registry_entry {
        uint64_t id;
        bool lapsed;
    } each[REGISTRY_MAX]; /* past that, the oldest that has lapsed is forgotten */
};

void registry_load(struct registry *registry, const char *state_dir);
bool registry_has_lapsed(const struct registry *registry, uint64_t id);
/* Also one that it does not know, but may once have. */
bool registry_distrusts(const struct registry *registry, uint64_t id);
void registry_set(struct registry *registry, uint64_t id, bool lapsed);

/* Whether all is on stable storage. It blocks if it has to write, which is seldom. */
bool registry_save(struct registry *registry, tick_t now);
