/* Recent requests by directory, in bounded memory, and the affinity groups that they form (Touch
 * and Hughes, section 5). A score decays so that it is about the requests of the last `window`.
 * When the table is full, the lowest of a few makes way. Thread: one. */
#pragma once

#include "cache/affinity/prefix.h"
#include "cache/base/mix.h"

#define GROUPS_MAX 32
#define USUAL_POPULAR 100
#define USUAL_SHARE_PERCENT 25
#define USUAL_HEAVY 20
#define USUAL_LIGHT 5

struct score {
    double value;
    tick_t at;
};

double score_now(struct score score, tick_t window, tick_t now);

struct popularity {
    struct seed seed;
    tick_t window; /* may be changed */
    struct directory_tally *tallies;
};

void popularity_init(struct popularity *popularity, const struct seed *seed, tick_t window);
void popularity_release(struct popularity *popularity);

/* For each of the URL's directories. A negative weight takes requests away. Returns the name of the
 * deepest, or 0 if it has none. */
uint64_t popularity_count(struct popularity *popularity, struct text url, double weight,
                          tick_t now);
double popularity_of(const struct popularity *popularity, struct text prefix, tick_t now);

/* NULL if it has been forgotten. */
const struct url_prefix *popularity_named(const struct popularity *popularity, uint64_t name);

struct groups {
    size_t count;
    struct group {
        struct url_prefix prefix;
        double score; /* of what no deeper group has */
    } each[GROUPS_MAX];
};

struct grouping {
    uint64_t popular, share_percent;
};

/* By successive refinement: a site is a group, and so is a directory with `share_percent` of a
 * group just above it. Of those it gives the ones that are `popular` in their own right, the most
 * first. The ones that `groups` already has need less, so that they do not come and go. */
void find_groups(const struct popularity *popularity, struct grouping rules, struct groups *groups,
                 tick_t now);

/* When a filter wants a channel. */
static inline bool is_worth_tuning(double interest, bool is_tuned, uint64_t light, uint64_t heavy) {
    return interest >= (double)(is_tuned ? light : heavy);
}
