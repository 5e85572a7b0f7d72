/* Values for replies and reports. Each is a new reference. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

#include <jansson.h>

/* A JSON string of any bytes: those outside printable ASCII become %XX. */
json_t *json_text(struct text text);

/* To four decimals. */
static inline json_t *json_ratio(double ratio) {
    return json_real((double)(int64_t)(ratio * 1e4 + (ratio < 0 ? -0.5 : 0.5)) / 1e4);
}

/* Null if its message is empty. */
json_t *json_trouble(const struct error *trouble);
