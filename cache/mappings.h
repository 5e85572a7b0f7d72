/* The shared mappings that lie beside the arena: for settings, sites, ranks, disks and the overlay.
 */
#pragma once

#include "cache/store/record.h"

/* As many as the heap could hold. */
static inline uint64_t arena_records_max(const struct arena *arena) {
    return arena->page_count * PAGE_BYTES / sizeof(struct slice);
}

/* Call after arena_attach(). False with errno set if the address space cannot be had. */
bool arena_add_mappings(struct arena *arena);
void arena_drop_mappings(struct arena *arena);
