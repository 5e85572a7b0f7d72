/* Queues of bytes, as chains of spans. A span's bytes are in a block of its own, in the arena under
 * a pin, or borrowed from a packet for the current burst. One thread. */
#pragma once

#include "cache/base/pool.h"
#include "cache/base/text.h"
#include "cache/store/handle.h"

/* An odd number of cache lines, as a block is seldom full: the first lines of blocks of 2 KiB would
 * all fall in a few of the CPU's cache sets. */
#define BLOCK_BYTES 1984
/* Pinned spans need no block, and a response to a hit has as many of those as of the others. */
#define SPANS_PER_BLOCK 8

enum span_kind { SPAN_BLOCK, SPAN_PINNED, SPAN_BORROWED };

struct span {
    struct span *next;
    const char *data;
    pin_t *pin;
    uint32_t len;
    uint16_t sum; /* of all its bytes, for a checksum; 0 if it is not known */
    uint8_t kind;
};

struct chain {
    struct span *first, *last;
    uint32_t skip; /* bytes of the first span that have been dropped */
    uint32_t bytes, spans;
};

/* A place in a chain. It stays valid while the byte that it points at is in the chain. */
struct cursor {
    const struct span *span;
    uint32_t offset;
};

struct buffers {
    struct pool spans, blocks;
    uint32_t promised; /* blocks set aside, so that borrowed bytes can always be kept */
};

void buffers_init(struct buffers *buffers, uint64_t bytes);
void buffers_destroy(struct buffers *buffers);

/* How many bytes chain_copy() is sure to take. */
static inline size_t buffers_room(const struct buffers *buffers) {
    return (size_t)min_of(pool_available(&buffers->blocks) - buffers->promised,
                          pool_available(&buffers->spans)) *
           BLOCK_BYTES;
}

static inline uint64_t buffers_limit(const struct buffers *buffers) {
    return (uint64_t)buffers->blocks.limit * BLOCK_BYTES;
}

/* As a part of that limit, by whichever of blocks and spans is the scarcer. */
static inline uint64_t buffers_left(const struct buffers *buffers) {
    return min_of(pool_available(&buffers->blocks) - buffers->promised,
                  pool_available(&buffers->spans) / SPANS_PER_BLOCK) *
           BLOCK_BYTES;
}

static inline bool buffers_are_tight(const struct buffers *buffers) {
    return buffers->blocks.used > buffers->blocks.limit / 2;
}

/* Each appends all of `bytes`, or nothing when buffers have run out. */
bool chain_copy(struct buffers *buffers, struct chain *chain, struct text bytes);
bool chain_pin(struct buffers *buffers, struct chain *chain, struct text bytes, pin_t *pin);

/* The first or, with a pin, the second. */
static inline bool chain_add(struct buffers *buffers, struct chain *chain, struct text bytes,
                             pin_t *pin) {
    return pin != NULL ? chain_pin(buffers, chain, bytes, pin) : chain_copy(buffers, chain, bytes);
}

/* Appends from 1 to `most` bytes, for the caller to fill in. buffers_room() must not be 0. */
struct chain_room {
    char *data;
    size_t len;
} chain_extend(struct buffers *buffers, struct chain *chain, size_t most);

/* Room for a block's worth to be built in place, or none if buffers have run out. Nothing else may
 * use `buffers` until chain_commit(), which appends what was built unless it overflowed. */
struct builder chain_reserve(struct buffers *buffers);
bool chain_commit(struct buffers *buffers, struct chain *chain, const struct builder *reserved);

/* As chain_copy(), but it may borrow the bytes instead, until they are dropped or chain_keep(). */
bool chain_borrow(struct buffers *buffers, struct chain *chain, struct text bytes);
void chain_keep(struct buffers *buffers, struct chain *chain);

/* The first contiguous run; empty if the chain is. */
static inline struct text chain_front(const struct chain *chain) {
    const struct span *span = chain->first;
    return span != NULL ? (struct text){span->data + chain->skip, span->len - chain->skip}
                        : TEXT("");
}

void chain_drop(struct buffers *buffers, struct chain *chain, size_t bytes);

static inline void chain_clear(struct buffers *buffers, struct chain *chain) {
    chain_drop(buffers, chain, chain->bytes);
}

/* Moves all of `from`, from which nothing has been dropped, to the end of `to`. */
void chain_splice(struct chain *to, struct chain *from);

static inline struct cursor chain_start(const struct chain *chain) {
    return (struct cursor){chain->first, chain->skip};
}

/* The run at the cursor, of at most `most` bytes, which the cursor then passes. There must be one.
 * A cursor may rest at the very end of a span, as that span may yet grow. */
static inline struct text cursor_take(struct cursor *cursor, size_t most) {
    if (cursor->offset == cursor->span->len)
        *cursor = (struct cursor){cursor->span->next, 0};
    struct text run = {cursor->span->data + cursor->offset,
                       min_of(cursor->span->len - cursor->offset, most)};
    cursor->offset += (uint32_t)run.len;
    return run;
}

/* The chain must have so many. With a NULL `out`, they are only passed. */
void cursor_copy(struct cursor *cursor, void *out, size_t len);

/* What chains keep from others, in bytes. Any span counts as a block, and a pinned page is divided
 * among its pins. */
struct chain_cost {
    uint64_t buffers, pinned;
    bool counts_pins; /* which takes a walk, so it is for chains that have stopped moving */
};

void chain_add_cost(const struct chain *chain, struct chain_cost *cost);
