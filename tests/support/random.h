/* Seeded numbers (SplitMix64), and bodies that can be checked without being kept. */
#pragma once

#include "cache/base/text.h"

struct random {
    uint64_t state;
};

static inline uint64_t scatter(uint64_t value) {
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
}

static inline uint64_t random_below(struct random *random, uint64_t limit) {
    return scatter(random->state += 0x9e3779b97f4a7c15) % limit;
}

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
