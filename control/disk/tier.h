/* The disk tier: all the disks together, behind the store. Each disk is a ring of records in the
 * order of writing. The oldest are overwritten first, and those still in use are written again.
 *
 * A file calls only files on later lines, or to its right:
 *
 *     driver      tier.c
 *     tasks       promoter.c stream.c purger.c check.c scan.c retrieval.c saver.c
 *     one disk    lifecycle.c loader.c checkpoint.c health.c appender.c
 *     shared      publish.c placement.c volume.c rows.c registry.c
 *     I/O         uring.c device.c io_thread.c io_queue.c io.c format.c
 *
 * Thread: the control plane's loop, which may be killed at any point. The next control plane reads
 * the directories back from the disks. Nothing here waits for a file. Only the last line's files
 * run on other threads, and they decide nothing. */
#pragma once

#include "control/disk/tier_state.h"

/* `tier` must be zeroed. */
void tier_init(struct tier *tier, struct reclaimer *reclaimer, struct driver *driver,
               const struct settings *settings, tick_t now);
void tier_destroy(struct tier *tier);

/* Call it after each change of the settings. `retry` tries out-of-service disks again. */
void tier_configure(struct tier *tier, bool retry);

/* Call it after reclaimer_tick(). Does bounded work. Returns whether it wants the next tick soon.
 */
bool tier_tick(struct tier *tier, tick_t now);

/* From now on the tier writes out everything that is only in memory. */
void tier_begin_stopping(struct tier *tier);
bool tier_has_stopped(const struct tier *tier);

/* NULL if no configured disk has that path. */
struct volume *tier_volume_at(struct tier *tier, struct text path);
void tier_format(struct tier *tier, struct volume *volume);
