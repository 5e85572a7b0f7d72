/* The disks that this cache has used, and which of them have lapsed, that is, missed a purge. A
 * lapsed disk is emptied before it is used again. The registry is the file `disks` in state_dir,
 * because we cannot write the mark on a disk that is absent. */
#pragma once

#include "cache/arena/settings.h"

#define REGISTRY_MAX 256

struct registry {
    char path[STATE_DIR_MAX + 16];
    bool unsaved;
    bool distrusts_unknown; /* the file was once unreadable, so entries may be lost */
    tick_t failed_at;
    uint32_t count;
    struct registry_entry {
        uint64_t id;
        bool lapsed;
    } each[REGISTRY_MAX]; /* when full, the oldest lapsed disk is forgotten */
};

void registry_load(struct registry *registry, const char *state_dir);
bool registry_has_lapsed(const struct registry *registry, uint64_t id);
/* True for a lapsed disk, and for an unknown one if the registry may have lost its entry. */
bool registry_distrusts(const struct registry *registry, uint64_t id);
void registry_set(struct registry *registry, uint64_t id, bool lapsed);

/* Returns whether the file is up to date. Blocks when it has to write, which is rare. */
bool registry_save(struct registry *registry, tick_t now);
