/* The disks together, behind the store. Each is a ring of records in the order of their writing, so
 * the oldest go first, but for those that are in use and are written again.
 *
 * Thread: the control plane's, which may be killed at any point. The next reads the directories
 * back from the disks. */
#pragma once

#include "control/disk/tier_state.h"

/* `tier` is zeroed. */
void tier_init(struct tier *tier, struct keeper *keeper, struct driver *driver,
               const struct settings *settings, tick_t now);
void tier_destroy(struct tier *tier);

/* After each change of the settings. With `retry`, disks that are out of service are tried again.
 */
void tier_configure(struct tier *tier, bool retry);

/* Does a bounded amount of work, after keeper_tick(). Returns whether it wants the next tick soon.
 */
bool tier_tick(struct tier *tier, tick_t now);

/* From then on it writes all that only memory holds. */
void tier_begin_stopping(struct tier *tier);
bool tier_has_stopped(const struct tier *tier);

/* NULL if none is configured with that path. */
struct volume *tier_volume_at(struct tier *tier, struct text path);
void tier_format(struct tier *tier, struct volume *volume);
