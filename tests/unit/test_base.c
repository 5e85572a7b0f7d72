/* The word-at-a-time and vector helpers, against the plainest way to do the same. */
#include "app/daemon/pulse.h"
#include "cache/base/simd.h"
#include "cache/base/sum.h"
#include "cache/key/url.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <stdio.h>
#include <stdlib.h>

static uint16_t plain_sum(const uint8_t *bytes, size_t len) {
    uint32_t sum = 0;
    for (size_t i = 0; i < len; i++) {
        sum += (uint32_t)bytes[i] << i % 2 * 8;
        sum = (sum & 0xffff) + (sum >> 16);
    }
    return (uint16_t)sum;
}

TEST(every_kernel_sums_as_rfc_1071_does) {
    static sum_fn *const by_width[] = {sum_sse2, sum_avx2, sum_avx512};
    EXPECT_EQ(sum_fold(sum_of("\x00\x01\xf2\x03\xf4\xf5\xf6\xf7", 8)), 0xf2dd);
    for (size_t len = 1; len < 66000; len += len < 600 ? 1 : 4093) {
        for (int all_ones = 0; all_ones < 2; all_ones++) {
            char *bytes = memset(malloc(len), 0xff, len);
            pattern_write(bytes, len, 0, all_ones ? 0 : len);
            uint16_t expected = plain_sum((uint8_t *)bytes, len);
            EXPECT_EQ(sum_fold(sum_of(bytes, len)), expected);
            for (enum simd width = 0; len >= SUM_VECTOR_MIN && width <= simd_widest(); width++)
                EXPECT_EQ(by_width[width](bytes, len), expected);
            free(bytes);
        }
    }
}

TEST(every_byte_counts_in_a_comparison_a_lowering_and_a_host) {
    for (size_t len = 1; len < 36; len++) {
        for (size_t at = 0; at < len; at++) {
            for (int c = 0; c < 256; c++) {
                char plain[36], changed[36], room[36];
                memset(plain, 'k', len);
                ((char *)memset(changed, 'k', len))[at] = (char)c;
                struct text text = {changed, len};
                EXPECT_EQ(text_equal_nocase(text, (struct text){plain, len}), c == 'k' || c == 'K');
                put_lower(&BUILDER_ON(room), text);
                plain[at] = ascii_lower((char)c);
                assert_memory_equal(room, plain, len);
                bool fits = is_letter((char)c) || is_digit((char)c) || c == '-' || c == '_';
                if (c != '.' && c != ':')
                    EXPECT_EQ(authority_parse(text, &(struct authority){0}), fits);
            }
        }
    }
}

TEST(numbers_are_written_as_printf_does) {
    for (uint64_t power = 1, digits = 0; digits < 20; power *= 10, digits++) {
        const uint64_t numbers[] = {power - 1, power, UINT64_MAX};
        for (size_t i = 0; i < COUNT_OF(numbers); i++) {
            char room[20], expected[24];
            struct builder out = BUILDER_ON(room);
            put_number(&out, numbers[i]);
            snprintf(expected, sizeof expected, "%lu", numbers[i]);
            EXPECT_TEXT(built(&out), expected);
        }
    }
}

TEST(a_slow_start_is_not_counted_as_silence_once_the_child_is_ready) {
    struct pulse pulse = {0};
    EXPECT_EQ(pulse_silence(&pulse, 7, false, SECOND, SECOND), 0);
    EXPECT_EQ(pulse_silence(&pulse, 7, false, SECOND, 31 * SECOND), 30 * SECOND);
    EXPECT_EQ(pulse_silence(&pulse, 7, true, SECOND, 32 * SECOND), 0);
    EXPECT_EQ(pulse_silence(&pulse, 7, true, SECOND, 52 * SECOND), 20 * SECOND);
    EXPECT_EQ(pulse_silence(&pulse, 8, true, SECOND, 53 * SECOND), 0);
}
