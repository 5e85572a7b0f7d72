#include "control/disk/device.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define RELEASE_WAIT (3 * SECOND)

static bool size_file(int fd, uint64_t size, struct error *error) {
    if (size < DISK_BYTES_MIN || size > DISK_BYTES_MAX)
        return fail(error, "a file needs a size, from 16M to 64T");
    /* Without fallocate() the file is sparse, and a full file system shows as a failed write. */
    if (ftruncate(fd, 0) == 0 && (fallocate(fd, 0, 0, (off_t)size) == 0 ||
                                  (errno == EOPNOTSUPP && ftruncate(fd, (off_t)size) == 0)))
        return true;
    fail(error, "cannot make it %" PRIu64 " MiB: %s", size / MIB, strerror(errno));
    if (ftruncate(fd, 0) != 0) /* to free what was allocated */
        fail(error, "%s; and cannot empty it again", error->message);
    return false;
}

static bool prepare(const struct disk_settings *settings, bool claim, struct device *device,
                    struct error *error) {
    struct stat status;
    int fd = device->handle;
    if (fstat(fd, &status) != 0 || !(S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)))
        return fail(error, "it is neither a file nor a block device");
    bool is_file = S_ISREG(status.st_mode);
    uint64_t present = (uint64_t)lseek(fd, 0, SEEK_END);
    device->is_blank = claim || (is_file && lseek(fd, 0, SEEK_DATA) < 0 && errno == ENXIO);
    device->size = device->is_blank && settings->size != 0 ? settings->size : present;
    if (!device->is_blank)
        return true;
    if (is_file)
        return size_file(fd, device->size, error);
    device->size = min_of(device->size, DISK_BYTES_MAX);
    return (device->size <= present && device->size >= DISK_BYTES_MIN) ||
           fail(error, "the device has only %" PRIu64 " MiB", present / MIB);
}

static bool names_device(const char *path) {
    return text_starts(text_of(path), TEXT("/dev/")) &&
           !text_starts(text_of(path), TEXT("/dev/shm/"));
}

/* Opens a device exclusively, which fails if it is mounted. Creates no file under /dev, where a
 * file in place of a missing device would fill memory. */
static int open_path(const struct disk_settings *settings) {
    struct stat status;
    bool is_device = stat(settings->path, &status) == 0 && S_ISBLK(status.st_mode);
    bool may_create = settings->size != 0 && !names_device(settings->path);
    int how = is_device ? O_EXCL : may_create ? O_CREAT : 0;
    return open(settings->path, O_RDWR | O_DIRECT | O_CLOEXEC | O_NOCTTY | how, 0600);
}

static const char *why_not_opened(const struct disk_settings *settings, int number) {
    if (number == ENOENT && names_device(settings->path))
        return "there is no such device";
    if (number == ENOENT && settings->size == 0)
        return "it does not exist, and a new file needs a size";
    return number == EINVAL ? "it, or its file system, does not take O_DIRECT" : strerror(number);
}

/* Opens read-only, because closing a device that was open for writing makes udev lock it again. */
static bool can_lock(const char *path, int kind) {
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    bool can = fd < 0 || flock(fd, kind | LOCK_NB) == 0;
    if (fd >= 0)
        close(fd);
    return can;
}

static bool fail_in_use(const char *path, struct device *device, struct error *error) {
    device->is_being_read = can_lock(path, LOCK_SH);
    return fail(error, "it is listed twice, or in use by another process");
}

bool device_open(struct driver *driver, const struct disk_settings *settings, bool claim,
                 struct device *device, struct error *error) {
    (void)driver;
    device->is_being_read = device->is_unnamed = false;
    if (!can_lock(settings->path, LOCK_EX))
        return fail_in_use(settings->path, device, error);
    int fd = device->handle = open_path(settings);
    device->is_unnamed = fd < 0 && errno == ENOENT && names_device(settings->path);
    if (fd < 0 && errno != EBUSY)
        fail(error, "cannot open it: %s", why_not_opened(settings, errno));
    else if (fd < 0)
        fail(error, "it is mounted, or in use by another process");
    else if (flock(fd, LOCK_EX | LOCK_NB) != 0)
        fail_in_use(settings->path, device, error);
    else if (prepare(settings, claim, device, error))
        return true;
    if (fd >= 0)
        close(fd);
    return false;
}

void device_close(struct driver *driver, int handle) {
    (void)driver;
    close(handle);
}

uint64_t device_size(struct driver *driver, int handle) {
    struct stat status;
    off_t end = lseek(handle, 0, SEEK_END);
    (void)driver;
    return end > 0 && fstat(handle, &status) == 0 && status.st_nlink > 0 ? (uint64_t)end : 0;
}

/* It has its own copy of the paths, as it may outlast the settings. */
struct release_watch {
    struct job job;
    bool are_released;
    uint32_t count;
    struct disk_settings each[DISKS_MAX];
};

static void watch_locks(struct job *job) {
    struct release_watch *watch = CONTAINER_OF(job, struct release_watch, job);
    tick_t until = clock_ticks() + RELEASE_WAIT;
    for (uint32_t i = 0; i < watch->count; i++)
        for (; !can_lock(watch->each[i].path, LOCK_SH); usleep(MILLISECOND))
            if (clock_ticks() > until)
                return;
    watch->are_released = true;
}

static void free_watch(struct job *job) {
    free(CONTAINER_OF(job, struct release_watch, job));
}

bool disks_await_release(const struct settings *settings) {
    struct release_watch *watch = memory_zeroed(1, sizeof *watch);
    watch->count = settings->disk.count;
    memcpy(watch->each, settings->disk.each, watch->count * sizeof *watch->each);
    job_start(&watch->job, watch_locks);
    bool are_released = job_await(&watch->job, RELEASE_WAIT) && watch->are_released;
    job_abandon(&watch->job, free_watch);
    return are_released;
}
