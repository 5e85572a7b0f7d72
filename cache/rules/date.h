/* HTTP dates (RFC 9110, 5.6.7). */
#pragma once

#include "cache/base/text.h"

/* Reads any of the three formats. `now` settles the century of a two-digit year. */
bool date_parse(struct text text, wall_t now, wall_t *date);

void put_date(struct builder *out, wall_t date);
