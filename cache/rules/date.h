/* HTTP dates (RFC 9110, 5.6.7). */
#pragma once

#include "cache/base/text.h"

/* Reads any of the three formats. `now` settles the century of a two-digit year. */
bool date_parse(struct text text, wall_t now, wall_t *date);

/* In a pattern, y, n (the month), d, h, m and s are digits, '_' is a digit of the day or a space,
 * and "bbb" is a month's name. */
bool date_parse_as(struct text text, struct text pattern, wall_t *date);

void put_date(struct builder *out, wall_t date);
