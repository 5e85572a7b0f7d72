/* Character classes of HTTP (RFC 9110, 5.5 and 5.6.2), sixteen bytes at a time. Each scan starts at
 * `at` and returns where the run ends. None reads outside `bytes`. */
#pragma once

#include "cache/base/text.h"

#include <emmintrin.h>

typedef uint8_t chunk_t __attribute__((vector_size(16)));

static inline bool is_control(char c) {
    return ((uint8_t)c < ' ' && c != '\t') || c == 0x7f;
}

static inline bool is_token_char(char c) {
    /* A bit for each of the letters, the digits and !#$%&'*+-.^_`|~ */
    static const uint64_t members[4] = {0x03ff6cfa00000000, 0x57ffffffc7fffffe};
    return members[(uint8_t)c / 64] >> (uint8_t)c % 64 & 1;
}

/* Each gives a bit for every byte that stops its scan. */
static inline unsigned controls_and_tabs(chunk_t chunk) {
    return (unsigned)_mm_movemask_epi8((__m128i)((chunk <= ' ' - 1) | (chunk == 0x7f)));
}

static inline unsigned unusual_in_names(chunk_t chunk) {
    return 0xffff ^
           (unsigned)_mm_movemask_epi8((__m128i)(((chunk | 0x20) - 'a' <= 25) | (chunk == '-')));
}

static inline unsigned ends_of_target(chunk_t chunk) {
    return (unsigned)_mm_movemask_epi8((__m128i)((chunk <= ' ') | (chunk == '#')));
}

static inline __attribute__((always_inline)) size_t scan(struct text bytes, size_t at,
                                                         unsigned (*stops_in)(chunk_t)) {
    chunk_t chunk = {0};
    for (; at + sizeof chunk <= bytes.len; at += sizeof chunk) {
        memcpy(&chunk, bytes.data + at, sizeof chunk);
        unsigned stops = stops_in(chunk);
        if (stops != 0)
            return at + (size_t)__builtin_ctz(stops);
    }
    size_t last = excess(bytes.len, sizeof chunk);
    if (likely(bytes.len >= sizeof chunk))
        memcpy(&chunk, bytes.data + last, sizeof chunk);
    else
        for (size_t i = 0; i < bytes.len; i++)
            chunk[i] = (uint8_t)bytes.data[i];
    return at + (size_t)__builtin_ctz((stops_in(chunk) | 1U << (bytes.len - last)) >> (at - last));
}

/* Up to a control character. A tab is text. */
static inline size_t scan_text(struct text bytes, size_t at) {
    while ((at = scan(bytes, at, controls_and_tabs)) < bytes.len &&
           unlikely(bytes.data[at] == '\t'))
        at++;
    return at;
}

static inline size_t scan_token(struct text bytes, size_t at) {
    while ((at = scan(bytes, at, unusual_in_names)) < bytes.len && bytes.data[at] != ':' &&
           unlikely(is_token_char(bytes.data[at])))
        at++;
    return at;
}

static inline size_t scan_target(struct text bytes, size_t at) {
    return scan(bytes, at, ends_of_target);
}
