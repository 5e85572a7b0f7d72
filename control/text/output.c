#include "control/text/output.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <unistd.h>

static bool begin(struct output *output, const char *path, const char *suffix, int flags,
                  mode_t mode, struct error *error) {
    output->path = path;
    snprintf(output->draft, sizeof output->draft, "%s%s", path, suffix);
    int fd = open(output->draft, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC | flags, mode);
    if (fd < 0)
        return fail(error, "cannot create %s: %s", output->draft, strerror(errno));
    output->file = fdopen(fd, "w");
    ASSERT(output->file != NULL);
    return true;
}

bool output_create(struct output *output, const char *path, mode_t mode, struct error *error) {
    return begin(output, path, "", O_EXCL, mode, error);
}

bool output_replace(struct output *output, const char *path, mode_t mode, struct error *error) {
    return begin(output, path, ".new", O_TRUNC, mode, error);
}

static bool sync_directory_of(const char *path) {
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = fd >= 0 && fsync(fd) == 0;
    if (fd >= 0)
        close(fd);
    return synced;
}

bool output_end(struct output *output, enum durability durability, struct error *error) {
    bool syncs = durability == SURVIVES_A_POWER_CUT;
    FILE *file = output->file;
    bool written = fflush(file) == 0 && !ferror(file) && (!syncs || fsync(fileno(file)) == 0);
    /* A created file is its own draft, and renaming that does nothing. */
    if (fclose(file) == 0 && written && rename(output->draft, output->path) == 0 &&
        (!syncs || sync_directory_of(output->path)))
        return true;
    fail(error, "cannot write %s: %s", output->path, strerror(errno));
    unlink(output->draft);
    return false;
}
