/* The shared mappings that lie beside the arena: for settings, sites, disks and the overlay. */
#pragma once

#include "cache/arena/arena.h"

/* Call after arena_attach(). False with errno set if the address space cannot be had. */
bool arena_add_mappings(struct arena *arena);
void arena_drop_mappings(struct arena *arena);
