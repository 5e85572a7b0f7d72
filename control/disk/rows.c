#include "control/disk/rows.h"

#include "cache/base/memory.h"

#include <stdlib.h>
#include <sys/mman.h>

#define BUCKETS_MIN 1024
/* The memory of shed rows goes back to the kernel this many rows at a time. */
#define ROWS_RELEASED_AT_ONCE UINT64_C(16384)

static void begin_change(struct directory *directory) {
    store_relaxed(&directory->version, directory->version | 1);
    __atomic_thread_fence(__ATOMIC_RELEASE);
}

static void end_change(struct directory *directory) {
    store_release(&directory->version, directory->version + 1);
}

void directory_clear(struct directory *directory) {
    if (directory->bucket_count == 0)
        return;
    begin_change(directory);
    madvise(directory->rows, sizeof directory->rows + sizeof directory->buckets, MADV_REMOVE);
    store_relaxed(&directory->bucket_count, 0);
    end_change(directory);
}

static uint64_t block_count(const struct rows *rows) {
    return rows->capacity / ROWS_PER_BLOCK;
}

void rows_open(struct rows *rows, const struct arena *arena, struct directory *directory,
               const struct label *label) {
    uint64_t capacity = label->block_count * ROWS_PER_BLOCK;
    *rows = (struct rows){.arena = arena,
                          .directory = directory,
                          .marks = memory_reserve(capacity),
                          .dirty = memory_zeroed(label->block_count / 64 + 1, sizeof(uint64_t)),
                          .capacity = capacity,
                          .first = label->first_row,
                          .end = label->first_row};
    madvise(rows->marks, capacity, MADV_NOHUGEPAGE);
    store_relaxed(&directory->bucket_count,
                  (uint32_t)max_of(label->end_row - label->first_row, BUCKETS_MIN));
}

void rows_close(struct rows *rows) {
    if (rows->directory == NULL)
        return;

    memory_release(rows->marks, rows->capacity);
    free(rows->dirty);
    *rows = (struct rows){0};
}

static uint32_t *bucket_for(const struct rows *rows, const struct key *key) {
    struct directory *directory = rows->directory;
    return &directory
                ->buckets[bucket_of(directory_hash(rows->arena, key), directory->bucket_count)];
}

static void chain(struct rows *rows, struct row *row) {
    uint32_t *bucket = bucket_for(rows, &row->key);
    store_relaxed(&row->next, *bucket);
    store_relaxed(bucket, (uint32_t)(row - rows->directory->rows) + 1);
}

static void split_bucket(struct rows *rows) {
    struct directory *directory = rows->directory;
    uint32_t added = directory->bucket_count;
    uint32_t *old = &directory->buckets[added - power_of_two_above(added + 1) / 2], slot = *old;
    store_relaxed(old, 0);
    store_relaxed(&directory->bucket_count, added + 1);
    while (slot != 0) {
        struct row *row = &directory->rows[slot - 1];
        slot = row->next;
        chain(rows, row);
    }
}

uint64_t rows_append(struct rows *rows, const struct row *row) {
    ASSERT(rows->end - rows->first < rows->capacity);
    struct row *own = row_at(rows, rows->end);
    rows->marks[rows->end % rows->capacity] = 0;
    begin_change(rows->directory);
    *own = *row;
    if (row->kind != ROW_VOID) {
        chain(rows, own);
        rows->objects += row->kind == ROW_OBJECT;
        rows->bytes += row->length;
        if (++rows->count > rows->directory->bucket_count)
            split_bucket(rows);
    }
    end_change(rows->directory);
    return rows->end++;
}

void rows_unlist(struct rows *rows, uint64_t number) {
    struct directory *directory = rows->directory;
    struct row *row = row_at(rows, number);
    uint32_t *link = bucket_for(rows, &row->key);
    while (&directory->rows[*link - 1] != row)
        link = &directory->rows[*link - 1].next;
    rows->count--;
    rows->objects -= row->kind == ROW_OBJECT;
    rows->bytes -= row->length;
    begin_change(directory);
    store_relaxed(link, row->next);
    row->kind = ROW_VOID;
    end_change(directory);
}

void rows_advance(struct rows *rows) {
    uint64_t slot = ++rows->first % rows->capacity, piece = ROWS_RELEASED_AT_ONCE;
    if (slot == 0 || slot % piece != 0 || rows->end - rows->first + piece > rows->capacity)
        return;
    madvise(&rows->directory->rows[slot - piece], piece * sizeof(struct row), MADV_REMOVE);
    madvise(&rows->marks[slot - piece], piece, MADV_DONTNEED);
}

size_t rows_find(const struct rows *rows, const struct key *key, uint64_t numbers[], size_t most) {
    const struct row *all = rows->directory->rows;
    uint64_t first_slot = rows->first % rows->capacity;
    size_t count = 0;
    for (uint32_t slot = *bucket_for(rows, key); slot != 0 && count < most;
         slot = all[slot - 1].next)
        if (key_equal(&all[slot - 1].key, key))
            numbers[count++] =
                rows->first + (slot - 1 + rows->capacity - first_slot) % rows->capacity;
    return count;
}

void rows_mark_dirty(struct rows *rows, uint64_t block) {
    uint64_t bit = block % block_count(rows);
    rows->dirty[bit / 64] |= UINT64_C(1) << bit % 64;
}

bool rows_take_dirty(struct rows *rows, uint64_t block) {
    uint64_t bit = block % block_count(rows), mask = UINT64_C(1) << bit % 64;
    bool was = rows->dirty[bit / 64] & mask;
    rows->dirty[bit / 64] &= ~mask;
    return was;
}

uint64_t rows_next_dirty(const struct rows *rows, uint64_t block, uint64_t end) {
    while (block < end) {
        uint64_t bit = block % block_count(rows), rest = rows->dirty[bit / 64] >> bit % 64;
        if (rest != 0)
            return min_of(block + (uint64_t)__builtin_ctzll(rest), end);
        block += min_of(64 - bit % 64, block_count(rows) - bit);
    }
    return end;
}
