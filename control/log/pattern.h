/* The format string of log.pattern: text, with $name or ${name} for a value and $$ for a dollar. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

/* clang-format off */
#define LOG_VALUES(X)                                                                     \
    X(time) X(time_iso) X(elapsed_ms) X(client) X(site) X(method) X(url) X(status)        \
    X(bytes) X(body_bytes) X(result) X(aborted) X(hierarchy) X(origin) X(content_type)    \
    X(referer) X(user_agent) X(rtt_us) X(goodput)
/* clang-format on */

#define AS_LOG_VALUE(name) LOG_##name,
enum log_value { LOG_VALUES(AS_LOG_VALUE) LOG_TEXT, LOG_UNKNOWN };

/* Takes the next piece off a pattern that is not empty. `text` is the piece, or the value's name.
 */
enum log_value log_pattern_next(struct text *pattern, struct text *text);

bool log_pattern_check(struct text pattern, struct error *error);
