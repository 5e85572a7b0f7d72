/* Range and Content-Range (RFC 9110, 14). */
#pragma once

#include "cache/rules/fields.h"

#define RANGES_MAX 16
#define TO_THE_END UINT64_MAX

struct range {
    uint64_t start, end; /* `end` is just past the last byte */
};

struct ranges {
    uint32_t count;
    struct range each[RANGES_MAX];
};

/* The ranges as asked, before the length is known. A suffix of n bytes is {TO_THE_END, n}. False
 * if the field is to be ignored: it is malformed, in another unit, or has too many. */
bool ranges_parse(struct text value, struct ranges *ranges);

/* Fits them to a body, in ascending order with those that overlap or touch joined. None may be
 * left. */
void ranges_resolve(struct ranges *ranges, uint64_t length);

/* "bytes FIRST-LAST/LENGTH", with the length known. */
bool content_range_parse(struct text value, struct range *range, uint64_t *length);
void put_content_range(struct builder *out, struct range range, uint64_t length);

/* Whether Range applies to the response, leaving If-Range aside. It then gives the ranges as asked,
 * and the body's length. */
bool asks_for_ranges(const struct fields *request, const struct fields *response, uint16_t status,
                     struct ranges *ranges, uint64_t *length);

/* A 206's head, from our own head for the whole body. The first lacks its length, and `omit`. */
void begin_partial_head(struct builder *out, const struct fields *whole, field_set omit);
void put_partial_head(struct builder *out, const struct fields *whole, struct range range,
                      uint64_t length);

void put_range_field(struct builder *out, struct range range);
