/* Reading an object's body in place, also while it is being filled. See view.h for threads. */
#pragma once

#include "cache/store/store.h"

struct reader {
    const struct object *object; /* NULL when closed */
    uint64_t offset;
    uint64_t sought; /* where it last jumped to */
};

static inline void reader_seek(struct reader *reader, uint64_t offset) {
    reader->offset = reader->sought = offset;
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
 * False if part of the body has been evicted; the object is then removed. A sparse object's slices
 * are not kept. */
bool reader_open(struct view *view, struct reader *reader, const struct object *object);

/* Does nothing to a closed reader. */
void reader_close(struct view *view, struct reader *reader);

/* The contiguous bytes at the reader's offset, which the caller then advances. They are valid until
 * view_quiesce(), or for as long as the caller takes view_pin_for() them. */
enum read_result reader_peek(struct view *view, const struct reader *reader, struct text *bytes);

/* A sparse object's slice, if it is whole or being filled; else NULL. Valid until view_quiesce().
 */
struct record *sparse_slice(const struct view *view, const struct object *object, uint64_t number);
