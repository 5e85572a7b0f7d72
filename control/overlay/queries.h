/* Answering the workers' queries: from a miss to a group, a manifest entry in it, and a download.
 */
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
