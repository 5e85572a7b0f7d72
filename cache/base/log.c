#include "cache/base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static const char *log_tag = "umbel";

void log_set_tag(const char *tag) {
    log_tag = tag;
}

static void format_printable(char *out, size_t size, const char *format, va_list arguments) {
    vsnprintf(out, size, format, arguments);
    for (; *out != '\0'; out++)
        if ((unsigned char)*out < ' ' || *out == 0x7f)
            *out = '?';
}

void log_line(const char *format, ...) {
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    format_printable(line, sizeof line, format, arguments);
    va_end(arguments);
    fprintf(stderr, "%s: %s\n", log_tag, line);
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
