/* cmocka, with tests that register themselves. main.c runs them. */
#pragma once

#include "cache/base/text.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* The product has a fail() of its own. */
#undef fail
#undef fail_msg
_Noreturn void check_failed(const char *file, int line, const char *format, ...) PRINTF_LIKE(3);

#define FAIL(...) check_failed(__FILE__, __LINE__, __VA_ARGS__)
#define EXPECT(condition) ((condition) ? (void)0 : FAIL("%s does not hold", #condition))
#define EXPECT_EQ(a, b) assert_int_equal(a, b)
#define EXPECT_TEXT(text, string) expect_text(text, string, true, __FILE__, __LINE__)
#define EXPECT_WITHIN(text, string) expect_text(text, string, false, __FILE__, __LINE__)

void expect_text(struct text text, const char *expected, bool whole, const char *file, int line);
void register_test(const char *name, CMUnitTestFunction test);

int run_registered(const char *group);

#define TEST(name)                                                   \
    static void name(void);                                          \
    static void run_##name(void **state) {                           \
        (void)state;                                                 \
        name();                                                      \
    }                                                                \
    __attribute__((constructor)) static void register_##name(void) { \
        register_test(#name, run_##name);                            \
    }                                                                \
    static void name(void)
