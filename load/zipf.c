#include "load/zipf.h"

#include "cache/base/memory.h"

#include <math.h>

/* Scaled so that they average 1, which is the height of a column. */
static void deal_weights(double weights[], uint32_t count, double exponent) {
    struct random random = {count};
    double total = 0;
    for (uint32_t rank = 0; rank < count; rank++) {
        uint64_t place = random_below(&random, rank + 1);
        weights[rank] = weights[place];
        total += weights[place] = pow(rank + 1, -exponent);
    }
    for (uint32_t i = 0; i < count; i++)
        weights[i] *= count / total;
}

static uint32_t next_tall(const double weights[], uint32_t count, uint32_t from) {
    while (from < count && weights[from] < 1)
        from++;
    return from;
}

void zipf_init(struct zipf *zipf, uint32_t count, double exponent) {
    double *weights = memory_reserve(count * sizeof *weights);
    *zipf = (struct zipf){count, memory_reserve(count * sizeof *zipf->columns)};
    deal_weights(weights, count, exponent);
    for (uint32_t i = 0; i < count; i++)
        zipf->columns[i].other = i;
    /* A tall column tops up short ones. Once short itself, it is next if it has been passed. */
    uint32_t tall = next_tall(weights, count, 0);
    for (uint32_t i = 0; i < count; i++) {
        for (uint32_t low = i; low <= i && weights[low] < 1 && tall < count;) {
            zipf->columns[low] = (struct zipf_column){(uint32_t)(weights[low] * 0x1p32), tall};
            weights[tall] = weights[tall] + weights[low] - 1;
            low = tall;
            tall = next_tall(weights, count, tall);
        }
    }
    memory_release(weights, count * sizeof *weights);
}

void zipf_destroy(struct zipf *zipf) {
    memory_release(zipf->columns, zipf->count * sizeof *zipf->columns);
}
