/* Writing the directory back to its disk: first the dirty blocks, then each copy of the label.
 *
 * A sync follows each step. So a label never lists an unwritten record, a crash tears at most one
 * label, and both labels are at least as new as the last finished checkpoint. */
#pragma once

#include "control/disk/volume.h"

void checkpoint_begin(struct volume *volume);

/* Begins a checkpoint if one is due. */
void checkpoint_tick(struct volume *volume);

/* Whether the directory in memory differs from the one on the disk. */
bool checkpoint_is_owed(const struct volume *volume);
