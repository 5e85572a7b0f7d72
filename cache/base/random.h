/* Seeded numbers (SplitMix64), for simulations and load. Never for secrets. */
#pragma once

#include "cache/base/base.h"

struct random {
    uint64_t state;
};

static inline uint64_t scatter(uint64_t value) {
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
}

static inline uint64_t random_next(struct random *random) {
    return scatter(random->state += 0x9e3779b97f4a7c15);
}

static inline uint64_t random_below(struct random *random, uint64_t limit) {
    return random_next(random) % limit;
}
