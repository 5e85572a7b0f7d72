/* Writing a file so that it is whole or absent. A link in its place is never followed.
 * Each call may block. */
#pragma once

#include "cache/base/log.h"

#include <limits.h>
#include <stdio.h>
#include <sys/types.h>

struct output {
    FILE *file;
    const char *path; /* borrowed until output_end() */
    char draft[PATH_MAX + 8];
};

enum durability { LOST_IN_A_POWER_CUT, SURVIVES_A_POWER_CUT };

/* After either succeeds, write to `file` and call output_end(). The first refuses a path that
 * exists. The second leaves what is there until the new file is complete, and waits for any other
 * writer of that path. */
bool output_create(struct output *output, const char *path, mode_t mode, struct error *error);
bool output_replace(struct output *output, const char *path, mode_t mode, struct error *error);

/* Closes the file, and removes it if any write has failed. */
bool output_end(struct output *output, enum durability durability, struct error *error);

/* Whether a replacement has been begun and not ended. It may yet take effect. */
bool output_is_unfinished(const char *path);
