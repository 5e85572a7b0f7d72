#include "control/log/values.h"

#include <emmintrin.h>
#include <time.h>

#define IPV6_GROUPS 8

void put_padded(struct builder *out, uint64_t number, size_t width, char fill) {
    for (uint64_t power = 10; width > 1; width--, power *= 10)
        if (number < power)
            put(out, (struct text){&fill, 1});
    put_number(out, number);
}

static void put_ipv4(struct builder *out, const uint8_t bytes[4]) {
    for (size_t i = 0; i < 4; i++) {
        if (i > 0)
            put(out, TEXT("."));
        put_number(out, bytes[i]);
    }
}

static void put_groups(struct builder *out, const uint16_t *group, const uint16_t *end) {
    for (; group < end; group++) {
        for (int shift = (31 - __builtin_clz(*group | 1U)) / 4 * 4; shift >= 0; shift -= 4)
            put(out, (struct text){&"0123456789abcdef"[*group >> shift & 15], 1});
        if (group + 1 < end)
            put(out, TEXT(":"));
    }
}

/* The first of the longest runs of two or more zero groups is left out (RFC 5952). */
static void put_ipv6(struct builder *out, const uint8_t bytes[16]) {
    uint16_t groups[IPV6_GROUPS];
    size_t longest = 0, after_longest = 0;
    for (size_t i = 0, run = 0; i < IPV6_GROUPS; i++) {
        groups[i] = (uint16_t)(bytes[2 * i] << 8 | bytes[2 * i + 1]);
        run = groups[i] == 0 ? run + 1 : 0;
        if (run > max_of(longest, 1)) {
            longest = run;
            after_longest = i + 1;
        }
    }
    put_groups(out, groups, groups + after_longest - longest);
    if (longest > 0)
        put(out, TEXT("::"));
    if (longest == 6 && after_longest == 6) /* an IPv4-compatible address */
        put_ipv4(out, bytes + 12);
    else
        put_groups(out, groups + after_longest, groups + IPV6_GROUPS);
}

void put_address(struct builder *out, const struct address *address) {
    if (address_is_ipv4(address))
        put_ipv4(out, address->bytes + 12);
    else
        put_ipv6(out, address->bytes);
}

static bool is_plain(char c, const char special[2]) {
    return (uint8_t)c >= ' ' && (uint8_t)c < 0x7f && c != special[0] && c != special[1];
}

/* The comparison is signed, so bytes from 0x80 count as less than a space. */
static bool are_plain(const char bytes[16], const char special[2]) {
    __m128i all = _mm_loadu_si128((const __m128i *)bytes);
    return _mm_movemask_epi8(_mm_cmplt_epi8(all, _mm_set1_epi8(' ')) |
                             _mm_cmpeq_epi8(all, _mm_set1_epi8(0x7f)) |
                             _mm_cmpeq_epi8(all, _mm_set1_epi8(special[0])) |
                             _mm_cmpeq_epi8(all, _mm_set1_epi8(special[1]))) == 0;
}

static size_t plain_prefix(struct text text, const char special[2]) {
    size_t len = 0;
    while (text.len >= 16 && len < text.len &&
           are_plain(text.data + min_of(len, text.len - 16), special))
        len = min_of(len + 16, text.len);
    while (len < text.len && is_plain(text.data[len], special))
        len++;
    return len;
}

void put_escaped(struct builder *out, struct text text, const char special[2], const char *escape) {
    static const char digits[] = "0123456789ABCDEF";
    while (text.len > 0) {
        uint8_t byte;
        put(out, take_text(&text, plain_prefix(text, special)));
        if (!take_bytes(&text, &byte, 1))
            return;
        put(out, text_of(escape));
        put(out, (struct text){(char[]){digits[byte >> 4], digits[byte & 15]}, 2});
    }
}

void put_stamp(struct builder *out, struct stamp *stamp, const char *form, wall_t time) {
    if (stamp->len == 0 || stamp->second != time / 1000) {
        struct tm parts;
        stamp->second = time / 1000;
        stamp->len = strftime(stamp->text, sizeof stamp->text, form,
                              gmtime_r(&(time_t){stamp->second}, &parts));
    }
    put(out, (struct text){stamp->text, stamp->len});
}
