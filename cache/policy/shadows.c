#include "cache/policy/shadows.h"

#include "cache/base/pool.h"

#include <stdlib.h>

#define SAMPLE_BITS_MAX 24
#define RATE_WINDOW (UINT64_C(4) * SHADOW_RATE_MAX)

/* Scores are reviewed four times while as many requests come as there are shades, and fade at each
 * review. So they speak of the last 16 requests for each object that the cache holds, or so. */
#define REVIEWS_PER_TURNOVER 4
#define REVIEW_REQUESTS_MIN 128
#define FADING (1 - 1.0 / 64)

/* To take over, a policy must miss this much less than the one in use, at so many reviews running.
 * Its lead must also stand out from chance, as a few large objects can flatter any policy. */
#define LEAD_WANTED 0.01
#define REVIEWS_WANTED 4
#define DEVIATIONS_WANTED 1.5

/* A sampled item, for as long as any shadow holds it. */
struct shade {
    struct shade *next; /* in its bucket */
    struct item items[SHADOW_COUNT];
    uint32_t name, holders; /* a bit for each shadow */
};

struct shadows {
    const struct choice *choice;
    struct policy *each[SHADOW_COUNT];
    double missed[SHADOW_COUNT][OBJECTIVE_COUNT], asked[OBJECTIVE_COUNT];
    /* The variance of each lead: the squared costs of the requests that only one of the two hit. */
    double disagreement[POLICY_COUNT];
    enum policy_kind challenger;
    unsigned reviews_led;

    unsigned sample_bits; /* the low ones, which are 0 in a sampled name */
    uint64_t requests, review_at;
    tick_t window_began;
    uint64_t window_requests;

    struct pool shades;
    struct shade *buckets[SHADES_MAX];
};

struct shadows *shadows_create(const struct choice *choice, enum policy_kind in_use) {
    struct shadows *shadows = memory_zeroed(1, sizeof *shadows);
    shadows->choice = choice;
    for (unsigned i = 0; i < SHADOW_COUNT; i++)
        shadows->each[i] = policy_create(i == SHADOW_DOUBLED ? in_use : i, &choice->tuning);
    pool_init(&shadows->shades, sizeof(struct shade), SHADES_MAX);
    return shadows;
}

void shadows_destroy(struct shadows *shadows) {
    if (shadows == NULL)
        return;
    for (unsigned i = 0; i < SHADOW_COUNT; i++)
        policy_destroy(shadows->each[i]);
    pool_destroy(&shadows->shades);
    free(shadows);
}

static bool is_sampled(const struct shadows *shadows, uint32_t name) {
    return (name & ((1U << shadows->sample_bits) - 1)) == 0;
}

/* Where the pointer to the name's shade is, or would be. */
static struct shade **place_of(struct shadows *shadows, uint32_t name) {
    struct shade **place = &shadows->buckets[(name * 0x9e3779b1U) / (UINT32_MAX / SHADES_MAX + 1)];
    while (*place != NULL && (*place)->name != name)
        place = &(*place)->next;
    return place;
}

static void drop(struct shadows *shadows, struct shade **place) {
    struct shade *shade = *place;
    for (unsigned i = 0; i < SHADOW_COUNT; i++)
        if (shade->holders >> i & 1)
            policy_remove(shadows->each[i], &shade->items[i], false);
    *place = shade->next;
    pool_give(&shadows->shades, shade);
}

static void halve_sample(struct shadows *shadows) {
    shadows->sample_bits += shadows->sample_bits < SAMPLE_BITS_MAX;
    for (size_t i = 0; i < SHADES_MAX; i++) {
        for (struct shade **place = &shadows->buckets[i]; *place != NULL;) {
            if (is_sampled(shadows, (*place)->name))
                place = &(*place)->next;
            else
                drop(shadows, place);
        }
    }
}

static uint64_t capacity_of(const struct shadows *shadows, unsigned which) {
    return shadows->choice->capacity * (which == SHADOW_DOUBLED ? 2 : 1) >> shadows->sample_bits;
}

/* Returns whether it was a hit. */
static bool offer(struct shadows *shadows, unsigned which, struct shade *shade,
                  const struct item *real, tick_t now) {
    struct policy *policy = shadows->each[which];
    struct item *item = &shade->items[which];
    if (shade->holders >> which & 1) {
        policy_use(policy, item, now);
        return true;
    }
    if (item_weight(policy->tuning, real) <= capacity_of(shadows, which)) {
        *item =
            (struct item){.name = real->name, .size = real->size, .fetch_time = real->fetch_time};
        shade->holders |= 1U << which;
        policy_admit(policy, item, now);
    }
    return false;
}

static void make_room(struct shadows *shadows, unsigned which, const struct shade *in_hand) {
    struct policy *policy = shadows->each[which];
    while (policy->weight > capacity_of(shadows, which)) {
        struct item *victim = policy_victim(policy);
        if (victim == NULL)
            continue;
        struct shade *shade = CONTAINER_OF(victim - which, struct shade, items);
        policy_remove(policy, victim, true);
        shade->holders &= ~(1U << which);
        if (shade->holders == 0 && shade != in_hand)
            drop(shadows, place_of(shadows, shade->name));
    }
}

static void add_costs(double totals[OBJECTIVE_COUNT], const struct item *item, double times) {
    totals[OBJECTIVE_BYTES] += times * (double)item->size;
    totals[OBJECTIVE_REQUESTS] += times;
    totals[OBJECTIVE_TIME] += times * (double)fetch_time_span(item->fetch_time);
}

static enum policy_kind policy_in_use(const struct shadows *shadows) {
    return shadows->each[SHADOW_DOUBLED]->kind;
}

static void note_disagreement(struct shadows *shadows, uint32_t hits, const struct item *item) {
    double costs[OBJECTIVE_COUNT] = {0};
    add_costs(costs, item, 1U << shadows->sample_bits);
    double cost = costs[shadows->choice->objective];
    for (enum policy_kind kind = 0; kind < POLICY_COUNT; kind++)
        if ((hits >> kind ^ hits >> policy_in_use(shadows)) & 1)
            shadows->disagreement[kind] += cost * cost;
}

static void review(struct shadows *shadows) {
    enum objective objective = shadows->choice->objective;
    enum policy_kind best = 0, in_use = policy_in_use(shadows);
    for (enum policy_kind kind = 0; kind < POLICY_COUNT; kind++)
        if (shadows->missed[kind][objective] < shadows->missed[best][objective])
            best = kind;
    double lead = shadows->missed[in_use][objective] - shadows->missed[best][objective];
    bool leads = lead > LEAD_WANTED * shadows->missed[in_use][objective] &&
                 lead * lead > DEVIATIONS_WANTED * DEVIATIONS_WANTED * shadows->disagreement[best];
    shadows->reviews_led = leads ? shadows->reviews_led + 1 : 0;
    shadows->challenger = best;

    for (size_t each = 0; each < OBJECTIVE_COUNT; each++) {
        shadows->asked[each] *= FADING;
        for (size_t i = 0; i < SHADOW_COUNT; i++)
            shadows->missed[i][each] *= FADING;
    }
    for (size_t i = 0; i < POLICY_COUNT; i++)
        shadows->disagreement[i] *= FADING * FADING;
    shadows->review_at = shadows->requests +
                         max_of(shadows->shades.used / REVIEWS_PER_TURNOVER, REVIEW_REQUESTS_MIN);
}

/* The limits are a factor of four apart, so that a change is not undone at once. */
static void adjust_sample(struct shadows *shadows, tick_t now) {
    tick_t took = now - shadows->window_began, allowed = RATE_WINDOW / SHADOW_RATE_MAX * SECOND;
    bool window_full = shadows->window_requests >= RATE_WINDOW;
    if (pool_available(&shadows->shades) == 0 || (window_full && took < allowed)) {
        halve_sample(shadows);
    } else if (took >= 4 * allowed) {
        bool sparse = !window_full && shadows->shades.used < SHADES_MAX / 4;
        shadows->sample_bits -= sparse && shadows->sample_bits > 0;
    } else {
        return;
    }
    shadows->window_began = now;
    shadows->window_requests = 0;
}

static struct shade *shade_for(struct shadows *shadows, uint32_t name) {
    struct shade **place = place_of(shadows, name);
    if (*place == NULL && (*place = pool_take(&shadows->shades)) != NULL) {
        (*place)->next = NULL;
        (*place)->name = name;
        (*place)->holders = 0;
    }
    return *place;
}

void shadows_request(struct shadows *shadows, const struct item *item, tick_t now) {
    /* Misses are scaled up and set against all traffic. The sample's own hit ratio would depend on
     * whether it has the few hottest items. */
    add_costs(shadows->asked, item, 1);
    adjust_sample(shadows, now);
    struct shade *shade = is_sampled(shadows, item->name) ? shade_for(shadows, item->name) : NULL;
    if (shade == NULL)
        return;
    note_disagreement(shadows, shade->holders, item);
    for (unsigned i = 0; i < SHADOW_COUNT; i++) {
        if (offer(shadows, i, shade, item, now))
            continue;
        add_costs(shadows->missed[i], item, 1U << shadows->sample_bits);
        make_room(shadows, i, shade);
    }
    if (shade->holders == 0)
        drop(shadows, place_of(shadows, item->name));
    shadows->window_requests++;
    if (++shadows->requests >= shadows->review_at)
        review(shadows);
}

void shadows_follow(struct shadows *shadows, enum policy_kind in_use, tick_t now) {
    struct policy *old = shadows->each[SHADOW_DOUBLED];
    shadows->each[SHADOW_DOUBLED] = policy_create(in_use, old->tuning);
    while (old->count > 0)
        policy_hand_over(old, shadows->each[SHADOW_DOUBLED], now);
    policy_destroy(old);
    shadows->reviews_led = 0;
}

enum policy_kind shadows_advice(const struct shadows *shadows) {
    return shadows->reviews_led >= REVIEWS_WANTED ? shadows->challenger : policy_in_use(shadows);
}

struct shadow_report shadows_report(const struct shadows *shadows) {
    struct shadow_report report = {.sampled_share = 1.0 / (1U << shadows->sample_bits),
                                   .sampled_requests = shadows->requests};
    for (size_t i = 0; i < SHADOW_COUNT; i++)
        for (size_t each = 0; each < OBJECTIVE_COUNT; each++)
            if (shadows->missed[i][each] < shadows->asked[each])
                report.saved[i][each] = 1 - shadows->missed[i][each] / shadows->asked[each];
    return report;
}
