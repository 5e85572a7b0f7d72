/* A volume's state machine: opening, the work of each tick, and closing.
 *
 *     closed > loading > serving <> failed
 *        ^________|_________|_________|_____ closing
 *
 * Jobs open and close the device. */
#pragma once

#include "control/disk/volume.h"

void volume_init(struct volume *volume, struct tier *tier, const struct disk_settings *settings);
void volume_tick(struct volume *volume);

/* Whether every write and drop so far would survive a crash. */
bool volume_is_at_rest(const struct volume *volume);

/* Frees the volume's memory and closes its device, even with I/O in flight. May block. */
void volume_destroy(struct volume *volume);
