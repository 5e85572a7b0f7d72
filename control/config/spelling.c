#include "control/config/spelling.h"

#define WORD_MAX 64

/* Insertions, deletions, changes and swaps of neighbours, ignoring case. */
static size_t edit_distance(struct text a, struct text b) {
    uint8_t cost[WORD_MAX + 1][WORD_MAX + 1];
    for (size_t i = 0; i <= a.len; i++) {
        for (size_t j = 0; j <= b.len; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = (uint8_t)(i + j);
                continue;
            }
            bool same = ascii_lower(a.data[i - 1]) == ascii_lower(b.data[j - 1]);
            uint64_t best =
                min_of(cost[i - 1][j - 1] + !same, min_of(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && a.data[i - 1] == b.data[j - 2] && a.data[i - 2] == b.data[j - 1])
                best = min_of(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = (uint8_t)best;
        }
    }
    return cost[a.len][b.len];
}

void nearest_consider(struct nearest *nearest, struct text given, struct text known,
                      struct text word) {
    size_t distance = edit_distance(text_first(given, WORD_MAX), text_first(known, WORD_MAX));
    if (distance <= (max_of(given.len, known.len) + 2) / 3 &&
        (nearest->word.len == 0 || distance < nearest->distance))
        *nearest = (struct nearest){word, distance};
}
