/* The two shared mappings that lie beside the arena. */
#pragma once

#include "cache/arena/arena.h"

/* Call after arena_attach(). False with errno set if the address space cannot be had. */
bool arena_add_boards(struct arena *arena);
void arena_drop_boards(struct arena *arena);
