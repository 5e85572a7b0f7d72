/* The access log's own threads, which share out the workers' rings and empty them into the file. A
 * slow disk holds up nothing else: the rings fill, and workers count the lines that they drop. */
#pragma once

#include "cache/arena/arena.h"

/* Whether the file could be opened. It is created if need be. May block, though not for a FIFO. */
bool log_check(const struct log_settings *settings, struct error *error);

/* Starts a thread for each core, up to one for each worker. They follow the published settings, and
 * the shared state's `log_reopens`. Once for each process. */
bool log_start(const struct arena *arena, unsigned cores, struct error *error);

/* Gives them a moment to write what is left. */
void log_stop(void);
