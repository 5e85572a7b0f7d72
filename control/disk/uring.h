/* The driver for real files and block devices, with io_uring and O_DIRECT. */
#pragma once

#include "control/disk/driver.h"

/* The driver signals `eventfd` when there is an I/O to reap. */
struct driver *uring_driver(int eventfd);

/* Waits up to a few seconds until no process has a configured disk locked. False on timeout. A dead
 * process keeps its locks until its I/O has ended. */
bool disks_await_release(const struct settings *settings);
