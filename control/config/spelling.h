/* Finding what a mistyped word was meant to be. */
#pragma once

#include "cache/base/text.h"

/* Starts zeroed. `word` stays empty unless a candidate was near enough to suggest. */
struct nearest {
    struct text word;
    size_t distance;
};

/* Suggests `word` if `given` is nearer to `known` than to anything considered so far. */
void nearest_consider(struct nearest *nearest, struct text given, struct text known,
                      struct text word);
