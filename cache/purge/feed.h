/* A ring of lines, with one writer that never waits. Any thread may read, and finds out if what it
 * wanted has been overwritten. A position counts bytes. No call blocks. */
#pragma once

#include "cache/base/text.h"

struct feed_ends {
    alignas(CACHE_LINE) uint64_t start; /* the first position that it ever had */
    uint64_t end;
    uint64_t reserved; /* up to which it may be being written */
};

struct feed {
    struct feed_ends *ends;
    char *bytes;
    size_t size;
};

#define FEED_STORAGE(size)     \
    struct {                   \
        struct feed_ends ends; \
        char bytes[size];      \
    }
#define FEED(storage) ((struct feed){&(storage).ends, (storage).bytes, sizeof(storage).bytes})

static inline uint64_t feed_end(struct feed feed) {
    return load_acquire(&feed.ends->end);
}

/* Before the first line. */
void feed_start_at(struct feed feed, uint64_t position);

/* They are whole, and take under an eighth of the ring. */
void feed_append(struct feed feed, struct text lines);

/* Where the first line begins that does so at or after the position. */
uint64_t feed_line_from(struct feed feed, uint64_t position);

/* Puts the lines from `position` on, as many as fit, and returns the position after them. From one
 * that is not the feed's, or no longer, it starts at the oldest line that is kept. */
uint64_t feed_read(struct feed feed, uint64_t position, struct builder *out);
