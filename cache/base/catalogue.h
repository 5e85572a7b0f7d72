/* Gives each distinct text a number, from 0 in order of first sight. It allocates as it grows, so
 * is not for workers to add to; but any number of threads may search one that no longer changes. */
#pragma once

#include "cache/base/text.h"

#define CATALOGUE_MAX (UINT32_MAX / 2)
#define NOT_CATALOGUED UINT32_MAX

/* Zeroed to begin with. */
struct catalogue {
    uint32_t count;
    struct catalogue_slot {
        uint32_t hash, number_plus_one;
    } * slots;
    uint64_t *ends; /* of each text in `bytes` */
    char *bytes;
    uint64_t slot_count, end_capacity, byte_capacity;
};

/* The number is `count` - 1 if the text is new. NOT_CATALOGUED past CATALOGUE_MAX texts. */
uint32_t catalogue_add(struct catalogue *catalogue, struct text text);

/* Or NOT_CATALOGUED. */
uint32_t catalogue_find(const struct catalogue *catalogue, struct text text);

/* Valid until the next is added. */
static inline struct text catalogue_text(const struct catalogue *catalogue, uint32_t number) {
    uint64_t start = number > 0 ? catalogue->ends[number - 1] : 0;
    return (struct text){catalogue->bytes + start, catalogue->ends[number] - start};
}

void catalogue_release(struct catalogue *catalogue);
