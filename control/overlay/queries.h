/* Answering the workers' queries. For each miss: look up the group, find the object in a manifest,
 * and download it. */
#pragma once

#include "cache/base/list.h"

#define QUERIES_MAX 4096

struct overlay;

struct queries {
    struct list waiting;
    size_t count;
};

void queries_tick(struct overlay *overlay);

/* Answers every waiting query with "ask the origin". */
void queries_clear(struct overlay *overlay);
