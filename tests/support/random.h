/* Chances, and bodies that can be checked without being kept. */
#pragma once

#include "cache/base/random.h"
#include "cache/base/text.h"

static inline bool random_chance(struct random *random, unsigned per_thousand) {
    return random_below(random, 1000) < per_thousand;
}

/* Writes bytes `offset` onwards of the endless body named by `id`. */
static inline void pattern_write(char *out, uint64_t id, uint64_t offset, size_t len) {
    for (size_t done = 0; done < len;) {
        uint64_t at = offset + done, word = scatter(id << 32 ^ at / 8);
        size_t part = min_of(8 - at % 8, len - done);
        if (part == 8)
            memcpy(out + done, &word, 8);
        else
            memcpy(out + done, (char *)&word + at % 8, part);
        done += part;
    }
}

static inline bool pattern_matches(struct text bytes, uint64_t id, uint64_t offset) {
    char expected[4096];
    for (size_t done = 0; done < bytes.len; done += sizeof expected) {
        size_t len = min_of(bytes.len - done, sizeof expected);
        pattern_write(expected, id, offset + done, len);
        if (memcmp(expected, bytes.data + done, len) != 0)
            return false;
    }
    return true;
}
