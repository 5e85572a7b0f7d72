/* The access log's own thread, which empties the workers' journals into the file. A slow disk holds
 * up nothing else: the journals fill, and workers count the lines that they drop. */
#pragma once

#include "cache/arena/arena.h"

/* Whether the file could be opened. It is created if need be. May block, though not for a FIFO. */
bool log_check(const struct log_settings *settings, struct error *error);

/* It follows the published settings, and the shared state's `log_reopens`. One for each process. */
bool log_start(const struct arena *arena, struct error *error);

/* Gives it a moment to write what is left. */
void log_stop(void);
