/* The disks that this cache has used, and which of them have lapsed, that is, missed a purge. A
 * lapsed disk is emptied before it is used again. The registry is the file `disks` in state_dir,
 * because we cannot write the mark on a disk that is absent.
 *
 * A job reads and writes the file, so what is set here lasts only once registry_is_saved(). */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"
#include "control/jobs/job.h"

#define REGISTRY_MAX 256

struct known_disks {
    bool distrusts_unknown; /* the file was once unreadable, so entries may be lost */
    uint32_t count;
    struct registry_entry {
        uint64_t id;
        bool lapsed;
    } each[REGISTRY_MAX]; /* when full, the oldest lapsed disk is forgotten */
};

struct registry {
    char path[STATE_DIR_MAX + 16];
    bool is_loaded; /* until then it lists no disk, and none may be set */
    struct known_disks disks;
    bool has_changed; /* since the last write began */
    bool is_failing;
    tick_t began_at, retry_at;

    /* The job's, while it is busy. */
    struct job job;
    struct known_disks in_file;
    bool needs_writing;
    struct error error;
};

void registry_init(struct registry *registry, const char *state_dir, struct job_runner *runner);

/* Takes in a read or write that has ended, and begins the write that is due. */
void registry_tick(struct registry *registry, tick_t now);

/* Whether the file is known to say all that has been set. */
bool registry_is_saved(const struct registry *registry);

bool registry_has_lapsed(const struct registry *registry, uint64_t id);
/* True for a lapsed disk, and for an unknown one if the registry may have lost its entry. */
bool registry_distrusts(const struct registry *registry, uint64_t id);
void registry_set(struct registry *registry, uint64_t id, bool lapsed);
