/* Settings, arenas and heads for tests. */
#pragma once

#include "cache/arena/arena.h"
#include "dataplane/http/h1/head.h"

/* Loads `source` as a configuration file named umbel.conf. */
bool settings_from(struct text source, struct settings_buffer *settings, struct error *error);

/* In shared memory, so that it can be used across fork(). */
void arena_create(struct arena *arena, uint64_t heap_bytes, uint32_t workers);
void arena_destroy(struct arena *arena);

/* The fields of `lines`, which have no start line and must outlive the result. */
struct fields fields_from(const char *lines);

/* It lasts until `fd` is closed. */
struct scratch_file {
    int fd;
    char path[32];
};

struct scratch_file scratch_file(struct text contents);
