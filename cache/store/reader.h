/* Reading an object's body in place, also while it is being filled. See handle.h for threads. */
#pragma once

#include "cache/base/random.h"
#include "cache/store/store.h"

struct reader {
    const struct object *object; /* NULL when closed */
    uint64_t offset;
    uint64_t staying; /* in this slice of a sparse object, counted from 1; or 0 */
    bool is_counted;  /* among the readers of the body */
};

/* However large cache.read_ahead is, a sparse object is fetched no further ahead than this. */
#define SLICES_AHEAD_MAX 256

/* A body within its object has no id, and its readers are counted only while it fills. */
static inline uint64_t body_hold_id(const struct arena *arena, const struct object *object) {
    return object->body_id != 0 ? object->body_id : scatter(record_ref(arena, &object->record));
}

static inline uint64_t slice_hold_id(uint64_t body_id, uint64_t number) {
    return body_id ^ scatter(number + 1);
}

enum read_result {
    READ_BYTES,
    READ_END,
    READ_WAIT,      /* the fill has no more yet */
    READ_FAILED,    /* and never will */
    READ_ABANDONED, /* and never will, though the origin may have the rest */
    READ_ABSENT,    /* a sparse object lacks this slice */
};

/* Keeps the object and all of its body readable until reader_close(), and reports a use.
 * False if part of the body has been evicted; the object is then removed. Of a sparse object,
 * only the slice that is being read is kept, and that is not promised. */
bool reader_open(struct store_handle *store, struct reader *reader, const struct object *object);

/* Likewise, for the one that it was brought into memory for, which is no use of it there. */
bool reader_open_first(struct store_handle *store, struct reader *reader,
                       const struct object *object);

/* For the one that a fill has just been begun for. If the body is within its object, this reader
 * is not counted, as the fill knows of it. */
void reader_open_new(struct store_handle *store, struct reader *reader,
                     const struct object *object);

/* Of a sparse object, keeps no slice until the next reader_peek(). */
void reader_leave_slice(struct store_handle *store, struct reader *reader);

/* Does nothing to a closed reader. */
void reader_close(struct store_handle *store, struct reader *reader);

/* The contiguous bytes at the reader's offset, which the caller then advances. They are valid until
 * store_quiesce(), or for as long as the caller takes store_pin_for() them. */
enum read_result reader_peek(struct store_handle *store, struct reader *reader, struct text *bytes);

/* A sparse object's slice, whole or being filled; else NULL. Valid until store_quiesce(). */
struct record *sparse_slice(const struct store_handle *store, const struct object *object,
                            uint64_t number);
