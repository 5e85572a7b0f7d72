/* Files and devices, behind an interface so that tests can tear, reorder and fail their I/O. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/list.h"
#include "cache/base/log.h"

#include <sys/uio.h>

#define READS_PER_DISK_MAX 120
#define IOS_MAX (DISKS_MAX * (READS_PER_DISK_MAX + 8))

enum io_kind { IO_READ, IO_WRITE, IO_SYNC };

/* It and its memory must last until it has been reaped. */
struct io {
    enum io_kind kind;
    uint64_t offset;
    size_t len, piece_count;
    struct iovec *pieces;

    struct link link; /* these are the caller's own */
    struct volume *volume;
    tick_t since;
    void (*done)(struct io *io, bool succeeded);
};

struct device {
    int handle;
    uint64_t size;
    bool is_blank;      /* it has been made as large as was wanted, and may be written over */
    bool is_being_read; /* after a failure: a reader has it locked, as udev does for a moment */
};

struct driver {
    /* Locks it. Unless `claim` is set, it changes only a file that has no data. */
    bool (*open)(struct driver *driver, const struct disk_settings *settings, bool claim,
                 struct device *device, struct error *error);
    void (*close)(struct driver *driver, int handle);
    /* 0 if it has been deleted. */
    uint64_t (*size_of)(struct driver *driver, int handle);
    /* A sync makes lasting the writes that had been reaped when it was submitted. */
    void (*submit)(struct driver *driver, int handle, struct io *io);
    /* One that has ended, with its bytes or -errno; or NULL. Never waits. */
    struct io *(*reap)(struct driver *driver, int *result);
};
