/* The control plane's process: one event loop for replacement, disks, cooperation, DNS and the CLI.
 * All that must survive it is in the arena.
 *
 * Thread: the loop's, as for all under control/ whose header does not say otherwise. Nothing on
 * it may block: what could is done by a job (jobs/job.h). NORM has a thread of its own. */
#pragma once

#include "cache/arena/arena.h"

/* Serves until SIGTERM. `cli_socket` is listening. The caller has blocked SIGTERM and SIGHUP. */
bool control_run(const struct arena *arena, const char *config_path, int cli_socket,
                 struct error *error);
