/* One line of an access log, ours or another server's. */
#pragma once

#include "cache/base/text.h"

#define NO_TIME INT64_MIN

/* Texts borrow from the line or the parser, and are empty where the log has none. */
struct logged {
    struct text client, site, method, target; /* `site` is a virtual host, beside a bare path */
    uint64_t status, size;
    wall_t at; /* or NO_TIME */
    enum { TOOK_UNKNOWN, TOOK_HIT, TOOK_FETCH } timing;
    tick_t took;
};

/* Each is false if the line is not in its format. Combined is Common with more at the end. */
bool parse_common(struct text line, struct logged *logged);
bool parse_squid(struct text line, struct logged *logged);

/* Our own JSON format. `room` takes the texts. */
bool parse_json(struct text line, struct builder *room, struct logged *logged);

/* Digits with an optional fraction, in thousandths. */
bool parse_thousandths(struct text number, char point, uint64_t *thousandths);

/* As Common Log Format or ISO 8601 has it. */
bool parse_log_date(struct text text, wall_t *date);
