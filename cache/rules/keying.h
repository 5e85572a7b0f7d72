/* The query parameters, fields and cookies that a ruling puts in an object's stored URL. Two
 * requests that an origin could tell apart by any of those never get the same one. */
#pragma once

#include "cache/rules/fields.h"
#include "cache/rules/ruling.h"

/* The parameters of `path` that count, with their '?'. */
void put_keyed_query(struct builder *out, const struct ruling *ruling, struct text path);

/* Each name follows a '#', which no request's URL has, as in "#x-device=tv#cookie:lang=en". */
void put_keyed_fields(struct builder *out, const struct ruling *ruling,
                      const struct fields *request);
