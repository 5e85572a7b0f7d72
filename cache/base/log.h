/* One line per event on standard error. The service manager adds the time. */
#pragma once

#include "cache/base/base.h"

/* Names the process in every later line. `tag` must outlive the process. */
void log_set_tag(const char *tag);

/* Control characters are shown as '?', so text from outside cannot forge a line. */
void log_line(const char *format, ...) PRINTF_LIKE(1);

/* Why something failed, in words for an operator. */
struct error {
    char message[768];
};

/* Fills in `error` and returns false, so that a caller can `return fail(...)`. */
bool fail(struct error *error, const char *format, ...) PRINTF_LIKE(2);
