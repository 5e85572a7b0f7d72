/* A line of the access log. Whatever a client sent, it stays one line of printable ASCII. */
#pragma once

#include "cache/arena/log_ring.h"
#include "cache/arena/settings.h"
#include "control/log/pattern.h"
#include "control/log/values.h"

#define LOG_LINE_MAX (6 * LOG_RING_TEXT_MAX * SAID_COUNT + 2 * KIB)

/* All that lines have in common, worked out once. Thread: one at a time. */
struct log_formatter {
    const struct log_settings *settings;
    size_t piece_count;
    struct log_piece {
        enum log_value value;
        struct text text;
    } pieces[sizeof((struct log_settings *)0)->pattern]; /* of the pattern, if there is one */
    struct stamp common_time, iso_time;
};

/* It borrows the settings, and must be made again when they change. */
void log_formatter_init(struct log_formatter *formatter, const struct log_settings *settings);

void put_log_line(struct builder *out, struct log_formatter *formatter, const struct access *access,
                  const struct text said[SAID_COUNT]);
