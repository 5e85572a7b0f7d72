#include "cache/pool/placement.h"

#include "cache/base/random.h"

#include <math.h>

uint64_t member_id(const struct address *address) {
    const char *bytes = (const char *)address->bytes;
    return scatter(scatter(word_at(bytes)) + word_at(bytes + 8));
}

/* Exponentially distributed at the rate of its weight, so each is least in that proportion. */
static double distance(struct stake stake, uint64_t run) {
    double uniform = ((double)(scatter(run ^ stake.id) >> 12) + 0.5) * 0x1p-52;
    return -log(uniform) / (double)stake.weight;
}

unsigned owner_among(const struct stake stakes[], member_set among, const struct key *key,
                     uint64_t offset) {
    uint64_t run = scatter(key->halves[0] + scatter(key->halves[1] + offset / RUN_BYTES));
    unsigned owner = 0;
    double least = INFINITY;
    for (; among != 0; among &= among - 1) {
        unsigned member = (unsigned)__builtin_ctzll(among);
        double its = distance(stakes[member], run);
        if (its < least) {
            least = its;
            owner = member;
        }
    }
    return owner;
}
