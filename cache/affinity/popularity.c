#include "cache/affinity/popularity.h"

#include "cache/base/memory.h"

#include <math.h>
#include <stdlib.h>

#define SETS 1024
#define WAYS 8
#define TALLY_COUNT ((size_t)SETS * WAYS)
/* What a group needs to stay one, as shares of what it needed to become one. */
#define POPULARITY_KEPT 0.5
#define SHARE_KEPT 0.75

struct directory_tally {
    uint64_t name, parent; /* hashes; the latter is 0 for a site's root */
    struct score score;
    uint8_t depth;
    struct url_prefix prefix;
};

double score_now(struct score score, tick_t window, tick_t now) {
    return score.value > 0 ? score.value * exp(-(double)excess(now, score.at) / (double)window) : 0;
}

void popularity_init(struct popularity *popularity, const struct seed *seed, tick_t window) {
    *popularity = (struct popularity){*seed, window,
                                      memory_zeroed(TALLY_COUNT, sizeof(struct directory_tally))};
}

void popularity_release(struct popularity *popularity) {
    free(popularity->tallies);
    popularity->tallies = NULL;
}

static uint64_t name_of(const struct popularity *popularity, struct text prefix) {
    return mix_text(&popularity->seed, prefix) | 1;
}

static struct directory_tally *set_of(const struct popularity *popularity, uint64_t name) {
    return &popularity->tallies[(name >> 1) % SETS * WAYS];
}

static struct directory_tally *find(const struct popularity *popularity, uint64_t name) {
    for (struct directory_tally *set = set_of(popularity, name), *each = set; each < set + WAYS;
         each++)
        if (each->name == name)
            return each;
    return NULL;
}

static double value_of(const struct popularity *popularity, const struct directory_tally *tally,
                       tick_t now) {
    return tally != NULL ? score_now(tally->score, popularity->window, now) : 0;
}

static struct directory_tally *lowest_near(const struct popularity *popularity, uint64_t name,
                                           tick_t now) {
    struct directory_tally *lowest = NULL;
    double least = INFINITY;
    for (struct directory_tally *set = set_of(popularity, name), *each = set; each < set + WAYS;
         each++) {
        double value = value_of(popularity, each, now);
        lowest = value < least || lowest == NULL ? each : lowest;
        least = fmin(least, value);
    }
    return lowest;
}

uint64_t popularity_count(struct popularity *popularity, struct text url, double weight,
                          tick_t now) {
    struct text directories[1 + PREFIX_DEPTH_MAX];
    uint64_t parent = 0;
    for (size_t count = directories_of(url, directories), depth = 0; depth < count; depth++) {
        uint64_t name = name_of(popularity, directories[depth]);
        struct directory_tally *tally = find(popularity, name);
        if (tally == NULL) {
            tally = lowest_near(popularity, name, now);
            *tally = (struct directory_tally){
                name, parent, {0, 0}, (uint8_t)depth, url_prefix_of(directories[depth])};
        }
        tally->score = (struct score){fmax(value_of(popularity, tally, now) + weight, 0), now};
        parent = name;
    }
    return parent;
}

double popularity_of(const struct popularity *popularity, struct text prefix, tick_t now) {
    return value_of(popularity, find(popularity, name_of(popularity, prefix)), now);
}

const struct url_prefix *popularity_named(const struct popularity *popularity, uint64_t name) {
    const struct directory_tally *tally = find(popularity, name);
    return tally != NULL ? &tally->prefix : NULL;
}

struct candidate {
    const struct directory_tally *tally;
    struct candidate *parent;
    double score, taken; /* the latter by the groups below it */
    bool was_group, is_valid;
};

static int shallowest_first(const void *a, const void *b) {
    const struct directory_tally *x = ((const struct candidate *)a)->tally,
                                 *y = ((const struct candidate *)b)->tally;
    return x->depth != y->depth ? x->depth - y->depth : (x->name > y->name) - (x->name < y->name);
}

static bool has_group(const struct groups *groups, const struct url_prefix *prefix) {
    for (size_t i = 0; i < groups->count; i++)
        if (text_equal(prefix_text(&groups->each[i].prefix), prefix_text(prefix)))
            return true;
    return false;
}

static void refine(struct candidate all[], size_t count, struct grouping rules) {
    for (struct candidate *each = all; each < all + count; each++) {
        struct directory_tally parent = {.name = each->tally->parent,
                                         .depth = each->tally->depth - 1};
        each->parent = bsearch(&(struct candidate){.tally = &parent}, all, count, sizeof *all,
                               shallowest_first);
        double share = (double)rules.share_percent / 100 * (each->was_group ? SHARE_KEPT : 1);
        each->is_valid =
            each->tally->depth == 0 || (each->parent != NULL && each->parent->is_valid &&
                                        each->score >= share * each->parent->score);
    }
}

static void insert_by_score(struct groups *groups, struct group group) {
    size_t at = groups->count;
    groups->count += groups->count < GROUPS_MAX;
    for (; at > 0 && groups->each[at - 1].score < group.score; at--)
        if (at < GROUPS_MAX)
            groups->each[at] = groups->each[at - 1];
    if (at < GROUPS_MAX)
        groups->each[at] = group;
}

void find_groups(const struct popularity *popularity, struct grouping rules, struct groups *groups,
                 tick_t now) {
    struct candidate *all = NULL;
    uint64_t count = 0, capacity = 0;
    double least = POPULARITY_KEPT * (double)rules.popular;
    for (const struct directory_tally *tally = popularity->tallies;
         tally < popularity->tallies + TALLY_COUNT; tally++) {
        if (tally->score.value < least || value_of(popularity, tally, now) < least)
            continue;
        MAKE_ROOM(all, capacity, count + 1);
        all[count++] = (struct candidate){.tally = tally,
                                          .score = value_of(popularity, tally, now),
                                          .was_group = has_group(groups, &tally->prefix)};
    }
    groups->count = 0;
    if (count == 0)
        return;
    qsort(all, count, sizeof *all, shallowest_first);
    refine(all, count, rules);
    while (count-- > 0) {
        const struct candidate *each = &all[count];
        double own = each->score - each->taken;
        bool is_group = each->is_valid && own >= (each->was_group ? least : (double)rules.popular);
        if (is_group)
            insert_by_score(groups, (struct group){each->tally->prefix, own});
        if (each->parent != NULL)
            each->parent->taken += is_group ? each->score : each->taken;
    }
    free(all);
}
