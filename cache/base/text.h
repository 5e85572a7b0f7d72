/* Counted strings: views of bytes that someone else owns, and a bounded builder. */
#pragma once

#include "cache/base/base.h"

#include <emmintrin.h>
#include <string.h>

struct text {
    const char *data;
    size_t len;
};

#define TEXT_INIT(literal) \
    { literal, sizeof(literal) - 1 }
#define TEXT(literal) ((struct text)TEXT_INIT(literal))
#define BYTES_OF(pointer) ((struct text){(const char *)(pointer), sizeof *(pointer)})
#define TEXT_ARGS(text) (int)(text).len, (text).data /* for "%.*s" */

static inline struct text text_of(const char *string) {
    return (struct text){string, strlen(string)};
}

static inline struct text text_between(const char *start, const char *end) {
    return (struct text){start, (size_t)(end - start)};
}

static inline const char *text_end(struct text text) {
    return text.data + text.len;
}

static inline struct text text_after(struct text text, size_t skipped) {
    return (struct text){text.data + skipped, text.len - skipped};
}

static inline struct text text_first(struct text text, size_t most) {
    return (struct text){text.data, min_of(text.len, most)};
}

static inline bool text_equal(struct text a, struct text b) {
    return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

static inline bool text_starts(struct text text, struct text start) {
    return text_equal(text_first(text, start.len), start);
}

static inline bool text_has(struct text text, const char *part) {
    return text.len > 0 && text.data != NULL &&
           memmem(text.data, text.len, part, strlen(part)) != NULL;
}

/* It then comes from memory while the rest of the burst is prepared. */
static inline void prefetch_text(struct text bytes) {
#pragma GCC unroll 4
    for (size_t at = 0; at < bytes.len; at += CACHE_LINE)
        prefetch_outer(bytes.data + at);
}

static inline char ascii_lower(char c) {
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool is_digit(char c) {
    return c >= '0' && c <= '9';
}

/* -1 if it is not a hexadecimal digit. */
static inline int hex_value(char c) {
    if (is_digit(c))
        return c - '0';
    return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'f' ? ascii_lower(c) - 'a' + 10 : -1;
}

static inline bool is_letter(char c) {
    return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

static inline bool is_blank(char c) {
    return c == ' ' || c == '\t';
}

static inline uint64_t word_at(const char *bytes) {
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

/* The last eight bytes; of a shorter text, all of them, some twice. */
static inline uint64_t last_word(struct text text) {
    const uint8_t *bytes = (const uint8_t *)text.data;
    uint32_t first, last;
    if (text.len >= 8)
        return word_at(text_end(text) - 8);
    if (text.len < 4)
        return text.len == 0 ? 0 : bytes[0] | bytes[text.len / 2] << 8 | bytes[text.len - 1] << 16;
    memcpy(&first, bytes, 4);
    memcpy(&last, bytes + text.len - 4, 4);
    return first | (uint64_t)last << 32;
}

/* ascii_lower() of eight bytes. A byte's top bit flips as the sums pass 'A' and then 'Z'. */
static inline uint64_t lower_word(uint64_t word) {
    const uint64_t each = 0x0101010101010101, low = word & 0x7f * each;
    uint64_t upper = ((low + (0x80 - 'A') * each) ^ (low + (0x7f - 'Z') * each)) & ~word;
    return word | (upper & 0x80 * each) >> 2;
}

static inline bool text_equal_nocase(struct text a, struct text b) {
    if (a.len != b.len)
        return false;
    for (size_t at = 0; at + 8 < a.len; at += 8)
        if (lower_word(word_at(a.data + at)) != lower_word(word_at(b.data + at)))
            return false;
    return lower_word(last_word(a)) == lower_word(last_word(b));
}

static inline struct text text_trim(struct text text) {
    while (text.len > 0 && is_blank(text.data[0]))
        text = text_after(text, 1);
    while (text.len > 0 && is_blank(text.data[text.len - 1]))
        text.len--;
    return text;
}

/* Where the first such byte is, or the length. It is nearly always too close to be worth a call. */
static inline size_t text_find(struct text text, char wanted) {
    size_t at = 0;
    for (; at + sizeof(__m128i) <= text.len; at += sizeof(__m128i)) {
        __m128i chunk = _mm_loadu_si128((const __m128i *)(text.data + at));
        unsigned found = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(chunk, _mm_set1_epi8(wanted)));
        if (found != 0)
            return at + (size_t)__builtin_ctz(found);
    }
    while (at < text.len && text.data[at] != wanted)
        at++;
    return at;
}

/* Removes and returns what precedes the first `separator`, which is dropped; all, if none. */
static inline struct text text_cut(struct text *rest, char separator) {
    struct text before = {rest->data, text_find(*rest, separator)};
    if (rest->len > 0)
        *rest = text_after(*rest, min_of(before.len + 1, rest->len));
    return before;
}

/* Removes `size` bytes from the front, into `out`. False if there are too few. */
static inline bool take_bytes(struct text *rest, void *out, size_t size) {
    if (rest->len < size)
        return false;
    memcpy(out, rest->data, size);
    *rest = text_after(*rest, size);
    return true;
}

/* Removes and returns so many, or all if there are fewer. */
static inline struct text take_text(struct text *rest, size_t len) {
    struct text taken = text_first(*rest, len);
    *rest = text_after(*rest, taken.len);
    return taken;
}

/* Removes twice `size` hexadecimal digits from the front. False if there are not so many. */
bool take_hex(struct text *rest, void *out, size_t size);

/* Removes a number, and the separator after it, from the front. */
bool cut_number(struct text *rest, char separator, uint64_t *number);

/* One or more digits and nothing else. Values too large to hold become UINT64_MAX. */
bool text_to_number(struct text digits, uint64_t *number);

/* Whether it is one or more characters of that alphabet, with no padding (RFC 4648, 5). */
bool is_base64url(struct text text);

/* Appends to a fixed buffer. What does not fit is left out and sets `overflowed`. */
struct builder {
    char *data;
    size_t len, capacity;
    bool overflowed;
};

#define BUILDER_ON(array) ((struct builder){.data = (array), .capacity = sizeof(array)})

static inline struct text built(const struct builder *out) {
    return (struct text){out->data, out->len};
}

/* On the room that is left, so that what has been built stays where it is. */
static inline struct builder builder_after(const struct builder *out) {
    return (struct builder){.data = out->data + out->len, .capacity = out->capacity - out->len};
}

static inline __attribute__((always_inline)) void put(struct builder *out, struct text text) {
    if (unlikely(text.len > out->capacity - out->len)) {
        out->overflowed = true;
    } else if (text.len > 0) {
        memcpy(out->data + out->len, text.data, text.len);
        out->len += text.len;
    }
}

void put_lower(struct builder *out, struct text text);
void put_number(struct builder *out, uint64_t number);
void put_format(struct builder *out, const char *format, ...) PRINTF_LIKE(2);
