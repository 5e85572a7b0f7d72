/* Loading a disk that was just opened. Reads only the label and the live part of the directory. */
#pragma once

#include "control/disk/volume.h"

/* Ends, in a later tick or at once, with volume_serve() or volume_fail(). */
void load_begin(struct volume *volume);
