/* Draws from a Zipf distribution, in constant time by Walker's alias method. Ranks are dealt to the
 * numbers at random, so that popular objects are not also neighbours in a cache's memory. */
#pragma once

#include "cache/base/random.h"

struct zipf {
    uint32_t count;
    struct zipf_column {
        uint32_t own_share; /* of 2^32; the rest of the column is `other`'s */
        uint32_t other;
    } * columns;
};

/* The same arguments give the same distribution. Afterwards it is safe on any thread. */
void zipf_init(struct zipf *zipf, uint32_t count, double exponent);
void zipf_destroy(struct zipf *zipf);

static inline uint32_t zipf_draw(const struct zipf *zipf, struct random *random) {
    uint64_t bits = random_next(random);
    uint32_t own = (uint32_t)((bits >> 32) * zipf->count >> 32);
    return (uint32_t)bits < zipf->columns[own].own_share ? own : zipf->columns[own].other;
}
