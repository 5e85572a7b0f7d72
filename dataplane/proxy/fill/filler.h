/* The task that moves a response's body from the origin to the store. It belongs to the object: the
 * request that started it is one reader among others, and may leave.
 * Thread: the worker that started it. Readers on others see only the store. */
#pragma once

#include "cache/rules/ranges.h"
#include "cache/store/fill.h"
#include "dataplane/proxy/proxy.h"

/* How long a fill waits for the control plane to lend pages before it gives up storing. */
#define SPACE_WAIT (500 * MILLISECOND)

struct request;

struct filler {
    struct timed_task timed;
    struct proxy *proxy;
    struct request *starter; /* while it is there: it takes the connection back if storing stops */
    struct upstream upstream;
    struct fill fill;
    tick_t progress_at, stored_at, short_since;
    tick_t fetch_began,
        paused_at; /* the former is moved on by the time that we held the fetch up */
    uint64_t largest;
    uint64_t first, end; /* of the bytes that it is to store in a sparse object */
};

/* Each takes over the request's upstream and the fill that was begun for it. The pool has a filler
 * left. A slicer (slicer.c) fills a run of a sparse object's slices, up to `end`. */
void filler_start(struct request *starter, const struct fill *fill);
void slicer_start(struct request *starter, const struct fill *fill, uint64_t end);

/* What the two share. Each step returns RECORD_FILLING until the fill is to end. */
struct filler *filler_create(struct request *starter, const struct fill *fill,
                             void (*run)(struct task *task));
void filler_finish(struct filler *filler, enum record_state outcome);
/* After storing so many bytes, which is 0 if there was no space. Returns whether to go on. */
bool filler_stored(struct filler *filler, size_t bytes, enum record_state *outcome);
void filler_took(struct filler *filler, size_t bytes);
enum record_state filler_await_space(struct filler *filler);
enum record_state filler_await_readers(struct filler *filler);
/* Calls `store_some` with each run of bytes, until that returns false with an outcome. */
enum record_state filler_advance(struct filler *filler,
                                 bool (*store_some)(struct filler *, struct text,
                                                    enum record_state *));

static inline bool holds_a_slice(struct range range, uint64_t length) {
    uint64_t first = round_up(range.start, SLICE_BYTES);
    return first < length && min_of(first + SLICE_BYTES, length) <= range.end;
}

/* Whether to go on waiting for pages. `*short_since` is 0 at the start of a wait. */
bool keep_waiting_for_space(struct proxy *proxy, tick_t *short_since);

/* Whether a newcomer would do better to ask the origin than to join this fill. */
bool fill_has_gone_quiet(const struct object *object, wall_t now);

/* Whether its origin has sent some of it in the last few seconds. */
bool fill_is_lively(const struct object *object, wall_t now);

uint64_t largest_object(const struct request *request);
