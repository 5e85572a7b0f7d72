#include "cache/base/text.h"

#include <stdarg.h>
#include <stdio.h>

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

bool is_base64url(struct text text) {
    for (const char *c = text.data; c < text_end(text); c++)
        if (!is_letter(*c) && !is_digit(*c) && *c != '-' && *c != '_')
            return false;
    return text.len > 0;
}

void put_lower(struct builder *out, struct text text) {
    if (text.len > out->capacity - out->len) {
        out->overflowed = true;
        return;
    }
    char *to = out->data + out->len;
    out->len += text.len;
    for (size_t at = 0; text.len < 8 && at < text.len; at++)
        to[at] = ascii_lower(text.data[at]);
    for (size_t next = 0; text.len >= 8 && next < text.len; next += 8) {
        size_t at = min_of(next, text.len - 8);
        memcpy(to + at, &(uint64_t){lower_word(word_at(text.data + at))}, 8);
    }
}

void put_number(struct builder *out, uint64_t number) {
    size_t digits = 1;
    for (uint64_t power = 10; digits < 20 && number >= power; power *= 10)
        digits++;
    if (digits > out->capacity - out->len) {
        out->overflowed = true;
        return;
    }
    out->len += digits;
    for (char *at = out->data + out->len; digits-- > 0; number /= 10)
        *--at = (char)('0' + number % 10);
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

bool take_hex(struct text *rest, void *out, size_t size) {
    struct text digits = take_text(rest, 2 * size);
    for (size_t i = 0; i < digits.len / 2; i++) {
        int high = hex_value(digits.data[2 * i]), low = hex_value(digits.data[2 * i + 1]);
        if (high < 0 || low < 0)
            return false;
        ((uint8_t *)out)[i] = (uint8_t)(high << 4 | low);
    }
    return digits.len == 2 * size;
}

bool cut_number(struct text *rest, char separator, uint64_t *number) {
    return text_to_number(text_cut(rest, separator), number);
}
