/* Opening, sizing and locking real files and block devices. Each call may block. */
#pragma once

#include "control/disk/driver.h"

/* As `open`, `close` and `size_of` in struct driver. */
bool device_open(struct driver *driver, const struct disk_settings *settings, bool claim,
                 struct device *device, struct error *error);
void device_close(struct driver *driver, int handle);
uint64_t device_size(struct driver *driver, int handle);

/* Waits up to a few seconds until no process has a configured disk locked. False on timeout. A dead
 * process keeps its locks until its I/O has ended. */
bool disks_await_release(const struct settings *settings);
