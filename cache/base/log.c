#include "cache/base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *log_tag = "umbel";
static unsigned long dropped; /* since the last line that was written */

void log_set_tag(const char *tag) {
    log_tag = tag;
}

static void format_printable(char *out, size_t size, const char *format, va_list arguments) {
    vsnprintf(out, size, format, arguments);
    for (; *out != '\0'; out++)
        if ((unsigned char)*out < ' ' || *out == 0x7f)
            *out = '?';
}

/* One write of less than PIPE_BUF, so that a pipe takes all of it or nothing. */
static void write_line(const char *line) {
    char room[2048];
    unsigned long lost = __atomic_exchange_n(&dropped, 0, __ATOMIC_RELAXED);
    int len = lost == 0 ? 0
                        : snprintf(room, sizeof room,
                                   "%.64s: %lu lines were dropped, as standard error was full\n",
                                   log_tag, lost);
    len += snprintf(room + len, sizeof room - (size_t)len, "%.64s: %s\n", log_tag, line);
    if (write(STDERR_FILENO, room, (size_t)len) < 0)
        __atomic_add_fetch(&dropped, lost + 1, __ATOMIC_RELAXED);
}

void log_line(const char *format, ...) {
    char line[1024];
    int saved = errno;
    va_list arguments;
    va_start(arguments, format);
    format_printable(line, sizeof line, format, arguments);
    va_end(arguments);
    write_line(line);
    errno = saved;
}

bool fail(struct error *error, const char *format, ...) {
    struct error formatted; /* an argument may be the error's earlier message */
    va_list arguments;
    va_start(arguments, format);
    format_printable(formatted.message, sizeof formatted.message, format, arguments);
    va_end(arguments);
    *error = formatted;
    return false;
}

void invariant_broken(const char *condition, const char *file, int line) {
    log_line("bug: %s:%d: %s does not hold", file, line, condition);
    abort();
}
