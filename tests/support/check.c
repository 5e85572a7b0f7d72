#include "tests/support/check.h"

#include <sodium.h>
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

bool text_has(struct text text, const char *part) {
    return text.len > 0 && memmem(text.data, text.len, part, strlen(part)) != NULL;
}

void expect_text(struct text text, const char *expected, bool whole, const char *file, int line) {
    if (whole ? !text_equal(text, text_of(expected)) : !text_has(text, expected))
        check_failed(file, line, "expected \"%s\" %s \"%.*s\"", expected,
                     whole ? "but found" : "in", TEXT_ARGS(text));
}

/* An argument is a pattern that chooses tests by name. */
int main(int count, char *words[]) {
    if (count > 1)
        cmocka_set_test_filter(words[1]);
    return sodium_init() < 0 ||
           _cmocka_run_group_tests(words[0], tests, test_count, NULL, NULL) != 0;
}
