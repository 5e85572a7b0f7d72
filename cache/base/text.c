#include "cache/base/text.h"

#include <stdarg.h>
#include <stdio.h>

struct text text_cut(struct text *rest, char separator) {
    const char *found = rest->len > 0 ? memchr(rest->data, separator, rest->len) : NULL;
    struct text before = found != NULL ? text_between(rest->data, found) : *rest;
    if (rest->len > 0)
        *rest = text_after(*rest, before.len + (found != NULL));
    return before;
}

bool text_to_number(struct text digits, uint64_t *number) {
    uint64_t value = 0;
    for (size_t i = 0; i < digits.len; i++) {
        if (!is_digit(digits.data[i]))
            return false;
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digits.data[i] - '0', &value))
            value = UINT64_MAX;
    }
    *number = value;
    return digits.len > 0;
}

void put_lower(struct builder *out, struct text text) {
    size_t start = out->len;
    put(out, text);
    for (size_t i = start; i < out->len; i++)
        out->data[i] = ascii_lower(out->data[i]);
}

void put_number(struct builder *out, uint64_t number) {
    char digits[20];
    char *end = digits + sizeof digits, *start = end;
    do {
        *--start = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    put(out, text_between(start, end));
}

void put_format(struct builder *out, const char *format, ...) {
    size_t room = out->capacity - out->len;
    va_list arguments;
    va_start(arguments, format);
    int len = vsnprintf(out->data + out->len, room, format, arguments);
    va_end(arguments);
    if (len >= 0 && (size_t)len < room)
        out->len += (size_t)len;
    else
        out->overflowed = true;
}
