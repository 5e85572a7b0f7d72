#include "app/host/hugepages.h"

#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/statfs.h>
#include <unistd.h>

#define PAUSE (10 * MILLISECOND)
#define RESTART_PATIENCE (1500 * MILLISECOND)
#define START_PATIENCE (30 * SECOND)

/* The number after `label` on the first line that starts with it, or 0. */
static long read_number(const char *path, const char *label) {
    FILE *file = fopen(path, "re");
    char line[128];
    long number = 0;
    while (file != NULL && number == 0 && fgets(line, sizeof line, file) != NULL)
        if (strncmp(line, label, strlen(label)) == 0)
            number = strtol(line + strlen(label), NULL, 10);
    if (file != NULL)
        fclose(file);
    return number;
}

static void resize_pool(const char *path, long pages) {
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0) {
        dprintf(fd, "%ld\n", pages);
        close(fd);
    }
}

static long unclaimed_pages(void) {
    return read_number(HUGEPAGE_POOL "free_hugepages", "") -
           read_number(HUGEPAGE_POOL "resv_hugepages", "");
}

uint64_t memory_available(void) {
    return (uint64_t)read_number("/proc/meminfo", "MemAvailable:") * KIB;
}

/* Instances that start together take turns, by locking a file that every namespace shares and only
 * root can open. A restart must be quick, so it does not wait out a slow turn. */
static int take_turn(tick_t patience) {
    int lock = open("/proc/vmallocinfo", O_RDONLY | O_CLOEXEC);
    for (tick_t waited = 0; lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) != 0 && waited < patience;
         waited += PAUSE)
        usleep(PAUSE);
    return lock;
}

bool hugepages_borrow(struct hugepage_loan *loan, uint64_t bytes, bool is_restart,
                      struct error *error) {
    *loan = (struct hugepage_loan){take_turn(is_restart ? RESTART_PATIENCE : START_PATIENCE), -1};
    long needed = (long)(round_up(bytes, HUGEPAGE_BYTES) / HUGEPAGE_BYTES);
    long lacking = needed - unclaimed_pages(),
         total = read_number(HUGEPAGE_POOL "nr_hugepages", "");
    if (lacking > 0 && (uint64_t)lacking * HUGEPAGE_BYTES < memory_available()) {
        loan->pool_before = total - read_number(HUGEPAGE_POOL "surplus_hugepages", "");
        resize_pool(HUGEPAGE_POOL "nr_hugepages_mempolicy",
                    total + lacking); /* on the port's node first */
        if (unclaimed_pages() < needed)
            resize_pool(HUGEPAGE_POOL "nr_hugepages", total + lacking);
    }
    return unclaimed_pages() >= needed ||
           fail(error,
                "%ld hugepages of 2 MiB are needed and %s; to set them aside, run "
                "`sysctl vm.nr_hugepages=%ld` as root, or boot with hugepages=%ld",
                needed,
                geteuid() == 0 ? "the kernel could not find them" : "only root can add them",
                total + lacking, total + lacking);
}

void hugepages_settle(struct hugepage_loan *loan) {
    if (loan->pool_before >= 0)
        resize_pool(HUGEPAGE_POOL "nr_hugepages", loan->pool_before);
    if (loan->lock >= 0)
        close(loan->lock);
}

bool hugepages_mount(char *path, size_t size) {
    FILE *mounts = setmntent("/proc/mounts", "re");
    const struct mntent *mount = NULL;
    struct statfs status;
    while (mounts != NULL && (mount = getmntent(mounts)) != NULL)
        if (strcmp(mount->mnt_type, "hugetlbfs") == 0 && access(mount->mnt_dir, W_OK) == 0 &&
            statfs(mount->mnt_dir, &status) == 0 && status.f_bsize == HUGEPAGE_BYTES)
            break;
    if (mount != NULL)
        snprintf(path, size, "%s", mount->mnt_dir);
    if (mounts != NULL)
        endmntent(mounts);
    return mount != NULL;
}
