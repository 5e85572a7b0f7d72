/* Opening a store that an earlier release has written. */
#pragma once

#include "cache/arena/arena.h"

/* Brings it up to ARENA_VERSION in place. Call after arena_attach(), before either plane runs. It
 * is safe to be killed in this. */
void store_upgrade(const struct arena *arena);
