/* The writing side of one disk's directory. Rows are a ring in the order of the log, numbered from
 * the disk's formatting. One that is dropped stays as a void until those before it have gone. */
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
    uint64_t count, objects, bytes; /* of those that are not void */
    uint64_t drops;
};

/* Empty, and ready to be given the label's rows. */
void rows_open(struct rows *rows, const struct arena *arena, struct directory *directory,
               const struct label *label);
void rows_close(struct rows *rows);

/* Gives its memory back, also if a dead control plane left it in the middle of a change. */
void directory_clear(struct directory *directory);

static inline struct row *row_at(const struct rows *rows, uint64_t number) {
    return &rows->directory->rows[number % rows->capacity];
}

static inline bool row_is_live(const struct rows *rows, uint64_t number) {
    return number >= rows->first && number < rows->end && row_at(rows, number)->kind != ROW_VOID;
}

/* The ring has room. Returns its number. */
uint64_t rows_append(struct rows *rows, const struct row *row);

/* Takes a live row out of its chain, and makes it void. The disk's copy still has it. */
void rows_unlist(struct rows *rows, uint64_t number);

/* The first is void. */
void rows_advance(struct rows *rows);

/* Up to `most` live rows with the key. Returns how many. */
size_t rows_find(const struct rows *rows, const struct key *key, uint64_t numbers[], size_t most);

void rows_mark_dirty(struct rows *rows, uint64_t block);

/* Whether it was dirty, which it then is no more. */
bool rows_take_dirty(struct rows *rows, uint64_t block);

/* The first from `block` that is dirty, or `end`. */
uint64_t rows_next_dirty(const struct rows *rows, uint64_t block, uint64_t end);
