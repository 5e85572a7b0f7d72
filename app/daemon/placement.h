/* Where this process, and so both planes, run and allocate. */
#pragma once

#include "cache/arena/settings.h"

/* Prefers the memory of the first port's NUMA node, and keeps off the workers' cores if that leaves
 * any. Call before the arena is made. */
void place_process(const struct settings *settings);
