/* The disks that this cache has used, and which of them have missed a purge. Such a disk is emptied
 * before it is used again. It is the file `disks` in state_dir, as an absent disk cannot be told.
 */
#pragma once

#include "cache/arena/settings.h"

#define ROSTER_MAX 256

struct roster {
    char path[STATE_DIR_MAX + 16];
    bool unsaved;
    bool doubts_strangers; /* as the file has once been unreadable */
    tick_t failed_at;
    uint32_t count;
    struct enrolled {
        uint64_t id;
        bool lapsed;
    } each[ROSTER_MAX]; /* past that, the oldest that has lapsed is forgotten */
};

void roster_load(struct roster *roster, const char *state_dir);
bool roster_has_lapsed(const struct roster *roster, uint64_t id);
/* Also one that it does not know, but may once have. */
bool roster_distrusts(const struct roster *roster, uint64_t id);
void roster_set(struct roster *roster, uint64_t id, bool lapsed);

/* Whether all is on stable storage. It blocks if it has to write, which is seldom. */
bool roster_save(struct roster *roster, tick_t now);
