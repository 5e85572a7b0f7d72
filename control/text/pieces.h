/* Taking pieces of a text, and keeping them. */
#pragma once

#include "cache/base/memory.h"
#include "cache/base/text.h"

/* Removes and returns what lies between the next blanks. */
static inline struct text next_word(struct text *rest) {
    const char *start = rest->data, *end = text_end(*rest);
    while (start < end && is_blank(*start))
        start++;
    const char *at = start;
    while (at < end && !is_blank(*at))
        at++;
    *rest = text_between(at, end);
    return text_between(start, at);
}

/* As put(), and returns the copy, which is empty if it did not fit. */
static inline struct text put_copy(struct builder *out, struct text text) {
    size_t start = out->len;
    put(out, text);
    return text_after(built(out), start);
}

/* The caller frees its `data`. */
static inline struct text text_duplicate(struct text text) {
    return (struct text){memcpy(memory_zeroed(text.len, 1), text.data, text.len), text.len};
}
