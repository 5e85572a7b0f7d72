/* The values in a log line, written by hand: printf() and inet_ntop() would be most of its cost. */
#pragma once

#include "cache/base/address.h"

/* With `fill` in front, to make at least `width` characters. */
void put_padded(struct builder *out, uint64_t number, size_t width, char fill);

/* As inet_ntop() has it. */
void put_address(struct builder *out, const struct address *address);

/* Writes `escape` and two hexadecimal digits for each byte that is not printable ASCII, or is one
 * of the two in `special`. */
void put_escaped(struct builder *out, struct text text, const char special[2], const char *escape);

/* A second in strftime()'s form, which is made once for all the lines of that second. */
struct stamp {
    int64_t second;
    size_t len; /* 0 until it is first used */
    char text[32];
};

void put_stamp(struct builder *out, struct stamp *stamp, const char *form, wall_t time);
