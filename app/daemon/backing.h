/* The file behind the arena. One that is kept has a name, on hugetlbfs or else in /dev/shm. Any
 * other has none, and so goes with the last process that has it open. */
#pragma once

#include "cache/arena/arena.h"

/* Re-attaches the kept arena if there is one that fits, and otherwise makes a new one. */
bool backing_open(struct arena *arena, const struct settings *settings, struct error *error);
