#include "tests/support/check.h"

#include <sodium.h>

/* An argument is a pattern that chooses tests by name. */
int main(int count, char *words[]) {
    if (count > 1)
        cmocka_set_test_filter(words[1]);
    return sodium_init() < 0 || run_registered(words[0]) != 0;
}
