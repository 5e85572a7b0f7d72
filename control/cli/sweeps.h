/* Purges by prefix that the CLI has begun. Each walks the index a piece at a tick, and goes on if
 * its client leaves. Thread: the control plane's. */
#pragma once

#include "cache/disk/purge.h"
#include "control/plane/plane.h"

#define CLI_SWEEPS_MAX 256

struct cli_sweep;

/* Copies the prefix. NULL if too many are running. End with sweep_collect() or sweep_disown(). */
struct cli_sweep *sweep_start(const struct url *prefix, struct error *error);

/* Once memory has been swept, frees it, sets the disks' receipt, and returns true. */
bool sweep_collect(struct cli_sweep *sweep, struct receipt *receipt);
void sweep_disown(struct cli_sweep *sweep);

/* Returns whether any has more to do. */
bool sweeps_tick(struct control *control);
