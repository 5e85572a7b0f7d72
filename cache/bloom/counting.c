#include "cache/bloom/counting.h"

#include "cache/base/memory.h"

#include <stdlib.h>

#define COUNT_MAX 15

void counting_release(struct counting *filter) {
    free(filter->bloom.mask);
    free(filter->counts);
}

void counting_reset(struct counting *filter, uint32_t bits) {
    counting_release(filter);
    filter->bloom = (struct bloom){memory_zeroed(bits / 8, 1), bits};
    filter->counts = memory_zeroed(bits / 2, 1);
    filter->hashes = 0;
}

static void count(struct counting *filter, uint32_t position, bool up) {
    uint8_t *pair = &filter->counts[position / 2];
    unsigned shift = position % 2 * 4, before = *pair >> shift & COUNT_MAX;
    ASSERT(up || before > 0);
    if (before == COUNT_MAX)
        return;
    *pair = (uint8_t)(up ? *pair + (1 << shift) : *pair - (1 << shift));
    if (before != !up)
        return;
    bloom_set_bit(filter->bloom.mask, position, up);
    if (filter->on_change != NULL)
        filter->on_change(filter->context, bit_change(position, up));
}

void counting_move(struct counting *filter, const struct key *key, unsigned from, unsigned to) {
    for (unsigned which = (unsigned)min_of(from, to); which < max_of(from, to); which++)
        count(filter, bloom_position(key, which, filter->bloom.bits), to > from);
    filter->hashes = filter->hashes + to - from;
}
