/* A line of the access log. Whatever a client sent, it stays one line of printable ASCII. */
#pragma once

#include "cache/arena/log_ring.h"
#include "cache/arena/settings.h"

#define LOG_LINE_MAX (6 * LOG_RING_TEXT_MAX * SAID_COUNT + 2 * KIB)

void put_log_line(struct builder *out, const struct log_settings *settings,
                  const struct access *access, const struct text said[SAID_COUNT]);
