/* One line per event on standard error. The service manager adds the time. */
#pragma once

#include "cache/base/base.h"

/* Names the process in every later line. `tag` must outlive the process. */
void log_set_tag(const char *tag);

/* Control characters are shown as '?', so text from outside cannot forge a line. A line that
 * standard error refuses is dropped, and counted in the next. Thread: any, and it takes no lock. In
 * umbeld's processes it never blocks: see app/daemon/log_relay.h. */
void log_line(const char *format, ...) PRINTF_LIKE(1);

/* Why something failed, in words for an operator. */
struct error {
    char message[768];
};

/* Fills in `error` and returns false, so that a caller can `return fail(...)`. */
bool fail(struct error *error, const char *format, ...) PRINTF_LIKE(2);
