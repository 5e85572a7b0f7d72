#pragma once

#include "cache/base/text.h"

#include <jansson.h>

/* A JSON string of any bytes: those outside printable ASCII become %XX. */
json_t *json_text(struct text text);
