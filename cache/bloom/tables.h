/* Keeps the mirror tables: gives each a column in a bank, and each bank a place in memory. A reader
 * may still use a copy of `banks` that is out of date, as that can only cause false hits and
 * misses. Thread: one. */
#pragma once

#include "cache/bloom/patch.h"

struct table {
    struct filter_shape shape; /* as the owner last sent it */
    struct bank *bank;         /* NULL if there was no room */
    unsigned column;
    uint32_t filled_words;
};

/* Zeroed to begin with, but for the first three. Must not be moved. */
struct tables {
    uint64_t *base;
    uint64_t word_count;
    uint32_t width_max;
    uint64_t changes; /* counts those of `banks` */
    struct banks banks;
    uint64_t taken[MIRRORS_MAX]; /* the columns of each bank */
    struct table each[MIRRORS_MAX];
};

/* A patch of a new shape replaces the table, which is not probed again until it is whole. */
void tables_take(struct tables *tables, uint16_t owner, const struct patch *patch);
void tables_drop(struct tables *tables, uint16_t owner);

static inline bool table_is_whole(const struct table *table) {
    return table->bank != NULL && table->bank->live >> table->column & 1;
}

static inline bool table_lacks_room(const struct table *table) {
    return table->bank == NULL && table->shape.bits != 0;
}

uint64_t tables_bytes_used(const struct tables *tables);
