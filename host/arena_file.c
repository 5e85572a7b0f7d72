#include "host/arena_file.h"

#include <errno.h>
#include <mntent.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#define ORDINARY_DIRECTORY "/dev/shm"

/* A NIC reads the arena at its virtual addresses, and some IOMMUs map only 39 bits. DPDK's own
 * memory starts at 4 GiB, and AMD's IOMMUs reserve the addresses just below 1 TiB. */
#define NARROW_TOP (512 * GIB)
#define NARROW_ROOM (256 * GIB)
#define WIDE_BOTTOM (2 * TIB)

uint64_t arena_address(uint64_t size) {
    return size <= NARROW_ROOM ? NARROW_TOP - round_up(size, GIB) : WIDE_BOTTOM;
}

static void name_in(const char *directory, const char *name, uint64_t page_bytes,
                    struct arena_file *file) {
    snprintf(file->path, sizeof file->path, "%s/umbel-%s.arena", directory, name);
    file->page_bytes = page_bytes;
}

/* Names the file on each writable hugetlbfs in turn. */
static bool next_mount(FILE *mounts, const char *name, struct arena_file *file) {
    struct statfs status;
    for (const struct mntent *mount; mounts != NULL && (mount = getmntent(mounts)) != NULL;)
        if (strcmp(mount->mnt_type, "hugetlbfs") == 0 && access(mount->mnt_dir, W_OK) == 0 &&
            statfs(mount->mnt_dir, &status) == 0) {
            name_in(mount->mnt_dir, name, (uint64_t)status.f_bsize, file);
            return true;
        }
    return false;
}

bool arena_file_find(const char *name, struct arena_file *file) {
    FILE *mounts = setmntent("/proc/mounts", "re");
    bool found = false;
    while (!found && next_mount(mounts, name, file))
        found = access(file->path, F_OK) == 0;
    if (mounts != NULL)
        endmntent(mounts);
    if (!found)
        name_in(ORDINARY_DIRECTORY, name, ORDINARY_PAGES, file);
    return access(file->path, F_OK) == 0;
}

bool arena_file_place(const char *name, uint64_t page_bytes, struct arena_file *file) {
    FILE *mounts = setmntent("/proc/mounts", "re");
    name_in(ORDINARY_DIRECTORY, name, ORDINARY_PAGES, file);
    while (file->page_bytes != page_bytes && next_mount(mounts, name, file)) {
    }
    if (mounts != NULL)
        endmntent(mounts);
    return file->page_bytes == page_bytes;
}

bool arena_file_check(const struct arena_file *file, int fd, struct arena_header *header,
                      struct error *error) {
    const struct arena_header unwritten = {0};
    struct stat status;
    *header = unwritten;
    if (fstat(fd, &status) != 0 || status.st_uid != geteuid() || status.st_nlink != 1)
        return fail(error, "%s is not ours; remove it, or choose another name", file->path);
    if (pread(fd, header, sizeof *header, 0) < 0)
        return fail(error, "cannot read %s: %s", file->path, strerror(errno));
    return memcmp(header, &unwritten, sizeof *header) == 0 || arena_readable(header, error) ||
           fail(error, "cannot use %s: %s; remove it to start with an empty cache", file->path,
                error->message);
}
