/* Where the arena lies. A kept one is a file on a hugetlbfs, or else in /dev/shm. */
#pragma once

#include "cache/arena/arena.h"

#include <limits.h>

#define ORDINARY_PAGES 0

struct arena_file {
    char path[PATH_MAX];
    uint64_t page_bytes; /* of its hugepages, or ORDINARY_PAGES */
};

/* Where to map one of this size, for a NIC to reach it. */
uint64_t arena_address(uint64_t size);

/* The one that this name has left, wherever it is. */
bool arena_file_find(const char *name, struct arena_file *file);

/* A place for a new one. False if no hugetlbfs of such pages is mounted. */
bool arena_file_place(const char *name, uint64_t page_bytes, struct arena_file *file);

/* Reads its header. Fails if it is a file that must not be touched. */
bool arena_file_check(const struct arena_file *file, int fd, struct arena_header *header,
                      struct error *error);
