#include "tests/support/check.h"

#include <stdlib.h>

static struct CMUnitTest tests[256];
static size_t test_count;

void register_test(const char *name, CMUnitTestFunction test) {
    ASSERT(test_count < COUNT_OF(tests));
    tests[test_count++] = (struct CMUnitTest){.name = name, .test_func = test};
}

void check_failed(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vprint_error(format, arguments);
    va_end(arguments);
    print_error("\n");
    _fail(file, line);
    abort();
}

void expect_text(struct text text, const char *expected, bool whole, const char *file, int line) {
    if (whole ? !text_equal(text, text_of(expected)) : !text_has(text, expected))
        check_failed(file, line, "expected \"%s\" %s \"%.*s\"", expected,
                     whole ? "but found" : "in", TEXT_ARGS(text));
}

int run_registered(const char *group) {
    return _cmocka_run_group_tests(group, tests, test_count, NULL, NULL);
}
