/* Files and devices, behind an interface so that tests can tear, reorder and fail their I/O. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"
#include "control/disk/io.h"
#include "control/jobs/job.h"

#define READS_PER_DISK_MAX 120
#define IOS_MAX (DISKS_MAX * (READS_PER_DISK_MAX + 8))

struct device {
    int handle;
    uint64_t size;
    bool is_blank;      /* new or claimed: it has the configured size, and may be overwritten */
    bool is_being_read; /* `open` failed because a reader, such as udev, holds a lock */
    bool is_unnamed;    /* or because there is no such name in /dev */
};

struct driver {
    struct job_runner *runner; /* for all the tier's jobs; NULL for threads */
    /* Before each `open`, on the thread that submits. */
    bool (*start)(struct driver *driver, uint32_t disk_count, struct error *error);

    /* These three may block, so jobs call them, for several devices at once. */
    /* Opens and locks the device. Without `claim`, it resizes only a file that has no data. */
    bool (*open)(struct driver *driver, const struct disk_settings *settings, bool claim,
                 struct device *device, struct error *error);
    void (*close)(struct driver *driver, int handle);
    /* 0 if the file has been deleted. */
    uint64_t (*size_of)(struct driver *driver, int handle);

    /* These three never wait. An I/O may not start until the next flush. A sync covers only the
     * writes that were reaped before it was submitted. */
    void (*submit)(struct driver *driver, struct io *io);
    void (*flush)(struct driver *driver);
    /* An I/O that has ended, or NULL. */
    struct io *(*reap)(struct driver *driver);
};
