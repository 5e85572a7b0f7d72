/* Character classes of HTTP (RFC 9110, 5.5 and 5.6.2). Neither scan reads past the end. */
#pragma once

#include "cache/base/text.h"

#include <emmintrin.h>

static inline bool is_control(char c) {
    return ((uint8_t)c < ' ' && c != '\t') || c == 0x7f;
}

/* The length of the run before the first control character. A tab is text. */
static inline size_t scan_text(struct text bytes) {
    size_t at = 0;
    for (; at + sizeof(__m128i) <= bytes.len; at += sizeof(__m128i)) {
        __m128i chunk = _mm_loadu_si128((const __m128i *)(bytes.data + at));
        __m128i low = _mm_cmpeq_epi8(_mm_min_epu8(chunk, _mm_set1_epi8(' ' - 1)), chunk);
        __m128i control =
            _mm_or_si128(_mm_andnot_si128(_mm_cmpeq_epi8(chunk, _mm_set1_epi8('\t')), low),
                         _mm_cmpeq_epi8(chunk, _mm_set1_epi8(0x7f)));
        unsigned found = (unsigned)_mm_movemask_epi8(control);
        if (found != 0)
            return at + (size_t)__builtin_ctz(found);
    }
    while (at < bytes.len && !is_control(bytes.data[at]))
        at++;
    return at;
}

static inline bool is_token_char(char c) {
    /* A bit for each of the letters, the digits and !#$%&'*+-.^_`|~ */
    static const uint64_t members[4] = {0x03ff6cfa00000000, 0x57ffffffc7fffffe};
    return members[(uint8_t)c / 64] >> (uint8_t)c % 64 & 1;
}

static inline size_t scan_token(struct text bytes) {
    size_t at = 0;
    while (at < bytes.len && is_token_char(bytes.data[at]))
        at++;
    return at;
}
