/* The driver for real files and block devices, with io_uring and O_DIRECT.
 *
 * It has a thread for each of the control plane's cores but one, up to THREADS_PER_DISK for each
 * disk. Any of them serves any disk. With one core it has none, as they could only take turns with
 * the loop, and the loop runs the queue itself. */
#pragma once

#include "control/disk/driver.h"

#define THREADS_PER_DISK 4
#define DISK_THREADS_MAX 32

/* The driver signals `eventfd` when there is an I/O to reap. */
struct driver *uring_driver(int eventfd, unsigned cores);

/* Every I/O must have been reaped. May block. */
void uring_driver_destroy(struct driver *driver);
