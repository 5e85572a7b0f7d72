#include "control/text/output.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define DRAFT_SUFFIX ".new"
#define WRITING (O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC)

static bool begin(struct output *output, int fd, struct error *error) {
    if (fd < 0)
        return fail(error, "cannot create %s: %s", output->draft, strerror(errno));
    output->file = fdopen(fd, "w");
    ASSERT(output->file != NULL);
    return true;
}

static void name(struct output *output, const char *path, const char *suffix) {
    output->path = path;
    snprintf(output->draft, sizeof output->draft, "%s%s", path, suffix);
}

bool output_create(struct output *output, const char *path, mode_t mode, struct error *error) {
    name(output, path, "");
    return begin(output, open(path, WRITING | O_EXCL, mode), error);
}

static bool is_at(int fd, const char *path) {
    struct stat opened, named;
    return fstat(fd, &opened) != 0 || (lstat(path, &named) == 0 && named.st_ino == opened.st_ino);
}

/* A writer that was killed on a frozen file system still finishes its system call at the thaw. The
 * lock makes us wait for that, after which the draft may have been renamed. */
static int open_draft(const char *draft, mode_t mode) {
    int fd;
    while ((fd = open(draft, WRITING, mode)) >= 0 && flock(fd, LOCK_EX) == 0 && !is_at(fd, draft))
        close(fd);
    if (fd < 0 || ftruncate(fd, 0) == 0)
        return fd;
    close(fd);
    return -1;
}

bool output_replace(struct output *output, const char *path, mode_t mode, struct error *error) {
    name(output, path, DRAFT_SUFFIX);
    return begin(output, open_draft(output->draft, mode), error);
}

bool output_is_unfinished(const char *path) {
    struct output output;
    name(&output, path, DRAFT_SUFFIX);
    return access(output.draft, F_OK) == 0;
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
    int lock = fcntl(fileno(file), F_DUPFD_CLOEXEC, 0); /* held until the draft has gone */
    bool written = fflush(file) == 0 && !ferror(file) && (!syncs || fsync(fileno(file)) == 0);
    /* A created file is its own draft, and renaming that does nothing. */
    written = fclose(file) == 0 && written && rename(output->draft, output->path) == 0 &&
              (!syncs || sync_directory_of(output->path));
    if (!written) {
        fail(error, "cannot write %s: %s", output->path, strerror(errno));
        unlink(output->draft);
    }
    if (lock >= 0)
        close(lock);
    return written;
}
