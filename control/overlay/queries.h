/* Answering the workers' queries: from a miss to a group, an article in it, and a haul. */
#pragma once

#include "cache/base/list.h"

#define QUERIES_MAX 4096

struct overlay;

struct queries {
    struct list waiting;
    size_t count;
};

void queries_tick(struct overlay *overlay);

/* Sends them all to the origin. */
void queries_clear(struct overlay *overlay);
