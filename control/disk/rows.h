/* The writer's side of one disk's directory. Rows form a ring in log order, numbered since the disk
 * was formatted. A dropped row stays in the ring, void, until the rows before it have gone. */
#pragma once

#include "cache/disk/directory.h"
#include "control/disk/format.h"

/* A row, its bucket and its marks. */
#define ROW_MEMORY_BYTES (sizeof(struct row) + sizeof(uint32_t) + 1)

struct rows {
    const struct arena *arena;
    struct directory *directory;
    uint8_t *marks;  /* for the summaries, by slot */
    uint64_t *dirty; /* a bit for each block of the ring that differs from the disk's */
    uint64_t capacity, first, end;
    uint64_t count, objects, bytes; /* of live rows */
    uint64_t drops;
};

/* Starts with no rows. The loader then appends those that the label lists. */
void rows_open(struct rows *rows, const struct arena *arena, struct directory *directory,
               const struct label *label);
void rows_close(struct rows *rows);

/* Frees the directory's memory. Safe even if a control plane died while changing it. */
void directory_clear(struct directory *directory);

static inline struct row *row_at(const struct rows *rows, uint64_t number) {
    return &rows->directory->rows[number % rows->capacity];
}

static inline bool row_is_live(const struct rows *rows, uint64_t number) {
    return number >= rows->first && number < rows->end && row_at(rows, number)->kind != ROW_VOID;
}

/* Returns the new row's number. The ring must have room. */
uint64_t rows_append(struct rows *rows, const struct row *row);

/* Takes a live row out of its hash chain and makes it void. Does not mark its block dirty. */
void rows_unlist(struct rows *rows, uint64_t number);

/* Removes the oldest row, which must be void. */
void rows_advance(struct rows *rows);

/* Finds up to `most` live rows with the key. Returns how many. */
size_t rows_find(const struct rows *rows, const struct key *key, uint64_t numbers[], size_t most);

void rows_mark_dirty(struct rows *rows, uint64_t block);

/* Clears the block's dirty bit, and returns whether it was set. */
bool rows_take_dirty(struct rows *rows, uint64_t block);

/* The first dirty block at or after `block`, or `end` if there is none. */
uint64_t rows_next_dirty(const struct rows *rows, uint64_t block, uint64_t end);
