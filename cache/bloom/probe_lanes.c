/* The digests are far larger than the CPU's cache, so the time goes in waiting for memory. Each
 * hash function therefore takes a pass over the burst, which keeps a steady number of loads in
 * flight. A pair of key and filter that fails takes no part in the later passes. */
#include "cache/bloom/lanes.h"
#include "cache/bloom/probe.h"

#define KEYS_AT_ONCE 64
#define LANE_GROUPS_MAX (KEYS_AT_ONCE * FILTERS_MAX / LANES)
/* Some CPUs drop prefetches when there are many more. */
#define LOADS_AHEAD 64

/* A key, and those that may still have it among a vector of filters from `first`. */
struct group {
    uint8_t key, first;
    uint16_t live;
};

/* The bits that the groups' live lanes depend on, packed. Each is the top bit of a word that has
 * been shifted left. */
struct wanted {
    uint32_t words[(LANE_GROUPS_MAX + 1) * LANES], shifts[(LANE_GROUPS_MAX + 1) * LANES];
};

/* A word is first its own index. */
static void load_bits(const struct filters *filters, const struct key keys[], unsigned which,
                      const struct group groups[], size_t count, struct wanted *wanted) {
    const uint32_t *base = filters->base;
    uint32_t *words = wanted->words;
    size_t found = 0, loaded = 0;
    for (const struct group *group = groups; group < groups + count; group++) {
        lanes positions = modulo((lanes){0} + __builtin_bswap32(keys[group->key].words[which]),
                                 lanes_at(&filters->bits[group->first]),
                                 lanes_at(&filters->reciprocal[group->first]));
        pack(words + found, lanes_at(&filters->first_word[group->first]) + positions / 32,
             group->live);
        pack(wanted->shifts + found, ~positions, group->live);
        for (size_t end = found + (size_t)__builtin_popcount(group->live); found < end; found++) {
            prefetch(base + words[found]);
            if (found >= LOADS_AHEAD) {
                words[loaded] = base[words[loaded]];
                loaded++;
            }
        }
    }
    for (; loaded < found; loaded++)
        words[loaded] = base[words[loaded]];
}

/* Returns how many groups are left. */
static size_t drop_failed(struct group groups[], size_t count, const struct wanted *wanted) {
    size_t kept = 0;
    for (size_t i = 0, at = 0; i < count; i++) {
        struct group group = groups[i];
        unsigned set =
            signs_of(lanes_at(&wanted->words[at]) << (lanes_at(&wanted->shifts[at]) & 31));
        at += (size_t)__builtin_popcount(group.live);
        group.live = (uint16_t)_pdep_u32(set, group.live);
        groups[kept] = group;
        kept += group.live != 0;
    }
    return kept;
}

static void probe_some(const struct filters *filters, const struct key keys[], filter_set claims[],
                       size_t key_count) {
    struct group groups[LANE_GROUPS_MAX];
    struct wanted wanted;
    size_t count = 0;
    for (unsigned first = 0; first < FILTERS_MAX; first += LANES) {
        uint16_t live = filters->present >> first & ((1U << LANES) - 1);
        for (size_t key = 0; live != 0 && key < key_count; key++)
            groups[count++] = (struct group){(uint8_t)key, (uint8_t)first, live};
    }
    for (unsigned which = 0; which < DIGEST_HASHES && count > 0; which++) {
        load_bits(filters, keys, which, groups, count, &wanted);
        count = drop_failed(groups, count, &wanted);
    }
    for (size_t i = 0; i < count; i++)
        claims[groups[i].key] |= (filter_set)groups[i].live << groups[i].first;
}

void KERNEL(probe)(const struct filters *filters, const struct key keys[], filter_set claims[],
                   size_t count) {
    memset(claims, 0, count * sizeof *claims);
    for (size_t at = 0; at < count; at += KEYS_AT_ONCE)
        probe_some(filters, keys + at, claims + at, min_of(count - at, KEYS_AT_ONCE));
}
