/* The policies against plain statements of their rules, and how `auto` chooses among them. */
#include "load/zipf.h"
#include "sim/model.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <math.h>

#define OBJECTS 300
#define TUNING \
    { 10 * SECOND, 90, false }

/* A cache that looks at every object for each eviction. */
struct plain {
    struct choice choice;
    struct plain_object {
        bool held, marked;
        struct visit last;
        uint64_t uses, used, admitted; /* the last two count requests */
        double priority;
    } objects[OBJECTS];
    uint64_t requests, weight, hand;
    double floor;
};

static struct plain_object *least(struct plain *plain, const struct plain_object *but,
                                  double (*key)(const struct plain *,
                                                const struct plain_object *)) {
    struct plain_object *found = NULL;
    for (struct plain_object *each = plain->objects; each < plain->objects + OBJECTS; each++)
        if (each->held && each != but &&
            (found == NULL || key(plain, each) < key(plain, found) ||
             (key(plain, each) == key(plain, found) && each->used < found->used)))
            found = each;
    return found;
}

static double by_priority(const struct plain *plain, const struct plain_object *object) {
    return plain->choice.policy == POLICY_LRU || plain->choice.policy == POLICY_TDIF
               ? 0
               : object->priority;
}

/* The paper's three criteria, with the boundary in `floor`. */
static double by_criterion(const struct plain *plain, const struct plain_object *object) {
    if ((double)object->last.at > plain->floor)
        return 3;
    return object->last.fetch_time < plain->choice.tuning.tdif_threshold ? 1 : 2;
}

static double from_the_hand(const struct plain *plain, const struct plain_object *object) {
    return (double)object->admitted + (object->admitted < plain->hand ? 1e9 : 0);
}

static struct plain_object *plain_victim(struct plain *plain, const struct plain_object *newcomer) {
    struct plain_object *victim;
    if (plain->choice.policy == POLICY_TDIF) {
        double oldest = (double)least(plain, newcomer, by_priority)->last.at;
        plain->floor = oldest + ((double)newcomer->last.at - oldest) * 0.9;
        return least(plain, newcomer, by_criterion);
    }
    if (plain->choice.policy == POLICY_SIEVE) {
        for (; (victim = least(plain, newcomer, from_the_hand))->marked; victim->marked = false)
            plain->hand = victim->admitted + 1;
        plain->hand = victim->admitted + 1;
        if (least(plain, newcomer, from_the_hand)->admitted < plain->hand)
            plain->hand = 0;
        return victim;
    }
    victim = least(plain, NULL, by_priority);
    plain->floor = victim->priority;
    return victim;
}

static bool plain_visit(struct plain *plain, const struct visit *visit) {
    struct plain_object *object = &plain->objects[visit->object];
    enum policy_kind kind = plain->choice.policy;
    bool hit = object->held;
    if (!hit) {
        *object = (struct plain_object){.held = true, .admitted = plain->requests};
        plain->weight += visit->size;
    }
    double saved = kind == POLICY_LFUDA ? (double)visit->size
                   : kind == POLICY_GDSF
                       ? 1
                       : (double)fetch_time_span(fetch_time_of(visit->fetch_time));
    object->priority = plain->floor + (double)++object->uses * (saved / (double)visit->size);
    object->marked = hit;
    object->last = *visit;
    object->used = plain->requests++;
    while (plain->weight > plain->choice.capacity) {
        struct plain_object *victim = plain_victim(plain, object);
        victim->held = false;
        plain->weight -= victim->last.size;
    }
    return hit;
}

static struct visit visit_to(uint32_t object, tick_t at) {
    return (struct visit){at, (1 + scatter(object + 7) % 20) * SECOND, 1 + scatter(object) % 4000,
                          object, 0};
}

TEST(each_policy_evicts_what_its_published_rule_does) {
    static struct plain plain;
    for (enum policy_kind kind = 0; kind < POLICY_COUNT; kind++) {
        for (uint64_t seed = 1; seed <= 4 && kind != POLICY_S3FIFO; seed++) {
            struct random random = {seed};
            struct model model;
            plain = (struct plain){
                .choice = {.policy = kind, .tuning = TUNING, .capacity = seed * 50000}};
            model_init(&model, &plain.choice, 0);
            for (tick_t at = 0, i = 0; i < 5000; i++, at += random_below(&random, 3) * SECOND) {
                struct visit visit = visit_to(
                    (uint32_t)random_below(&random, 1 + random_below(&random, OBJECTS)), at);
                if (model_visit(&model, &visit) != plain_visit(&plain, &visit))
                    FAIL("%s differs at request %lu of seed %lu", policy_names[kind], i, seed);
            }
            model_destroy(&model);
        }
    }
}

static bool ask(struct model *model, uint32_t object) {
    return model_visit(model, &(struct visit){.size = 1, .object = object});
}

TEST(s3fifo_keeps_what_was_used_twice_or_came_back_soon_through_a_scan) {
    struct model model;
    model_init(&model, &(struct choice){.policy = POLICY_S3FIFO, .capacity = 100}, 0);
    EXPECT(!ask(&model, 0) && ask(&model, 0) && ask(&model, 0));
    EXPECT(!ask(&model, 1) && ask(&model, 1));
    for (uint32_t object = 2; object < 150; object++)
        ask(&model, object);
    EXPECT(!ask(&model, 2)); /* a ghost */
    for (uint32_t object = 150; object < 1000; object++)
        ask(&model, object);
    EXPECT(ask(&model, 0) && ask(&model, 2) && !ask(&model, 1) && !ask(&model, 3));
    for (uint32_t object = 1000; object < 1200; object++)
        ask(&model, object);
    EXPECT(!ask(&model, 3)); /* whose ghost had been forgotten */
    model_destroy(&model);
}

TEST(a_search_for_a_victim_passes_over_only_so_many) {
    static struct item items[10 * POLICY_STEPS_MAX];
    const struct tuning tuning = TUNING;
    for (enum policy_kind kind = POLICY_SIEVE; kind <= POLICY_S3FIFO; kind++) {
        struct policy *policy = policy_create(kind, &tuning);
        unsigned calls = 1;
        for (struct item *item = items; item < items + COUNT_OF(items); item++) {
            *item = (struct item){.size = 1, .uses = 3};
            policy_admit(policy, item, 0);
        }
        while (policy_victim(policy) == NULL)
            calls++;
        EXPECT(calls >= 10 && calls <= 31);
        policy_destroy(policy);
    }
}

TEST(no_item_is_lost_through_changes_of_policy_and_being_set_aside) {
    static struct item items[20000];
    struct ranking ranking;
    struct random random = {5};
    ranking_init(&ranking, &(struct choice){.tuning = TUNING, .capacity = MIB}, true);
    for (tick_t now = 0; now < 300000; now++) {
        struct item *item = &items[random_below(&random, COUNT_OF(items))];
        if (now % 5000 == 0)
            ranking.choice.policy = random_below(&random, POLICY_AUTO + 1);
        if (now % 1000 == 0)
            ranking_catch_up(&ranking, now);
        if (item->standing == UNRANKED) {
            *item = (struct item){.size = 100, .name = (uint32_t)scatter((uint64_t)(item - items))};
            ranking_admit(&ranking, item, now);
        } else if (random_chance(&random, 100)) {
            ranking_remove(&ranking, item, false);
        } else {
            (item->standing == SET_ASIDE ? ranking_put_back : ranking_use)(&ranking, item, now);
        }
        if (random_chance(&random, 50) && (item = ranking_victim(&ranking)) != NULL)
            ranking_set_aside(&ranking, item);
    }
    EXPECT(ranking.switches > 20 && ranking.weight == 100 * ranking.count);
    for (struct item *victim; ranking_has_candidates(&ranking);)
        if ((victim = ranking_victim(&ranking)) != NULL)
            ranking_remove(&ranking, victim, true);
    for (struct item *item = items; item < items + COUNT_OF(items); item++) {
        EXPECT(item->standing < RANKED);
        ranking_remove(&ranking, item, false);
    }
    EXPECT(ranking.count == 0 && ranking.weight == 0);
    ranking_destroy(&ranking);
}

TEST(auto_follows_the_traffic_and_then_stays) {
    struct model model;
    struct random random = {1};
    model_init(&model, &(struct choice){POLICY_AUTO, OBJECTIVE_REQUESTS, TUNING, 400000}, 0);
    EXPECT_EQ(ranking_policy(&model.ranking), POLICY_GDSF);
    /* Large objects are each wanted again soon, and small ones never. */
    for (uint32_t i = 0; i < 20000; i++) {
        uint32_t recent = 30 + i / 5 - (uint32_t)random_below(&random, 30);
        model_visit(&model, &(struct visit){i * SECOND, SECOND, 8000, 2 * recent, 0});
        model_visit(&model, &(struct visit){i * SECOND, SECOND, 200, 2 * i + 1, 0});
    }
    EXPECT(ranking_policy(&model.ranking) != POLICY_GDSF && model.ranking.switches <= 2);
    for (uint32_t i = 20000; i < 100000; i++) {
        struct visit visit = visit_to(100000 + (uint32_t)random_below(&random, 1000), i * SECOND);
        model_visit(&model, &visit);
    }
    EXPECT(ranking_policy(&model.ranking) == POLICY_GDSF && model.ranking.switches <= 4);
    model_destroy(&model);
}

TEST(a_sample_predicts_the_whole_cache_and_one_of_twice_the_size) {
    enum { REQUESTS = 600000, MEASURED = 300000 };
    struct model automatic, single, doubled;
    struct choice choice = {POLICY_AUTO, OBJECTIVE_REQUESTS, TUNING, 20 * MIB};
    struct random random = {3};
    struct zipf zipf;
    zipf_init(&zipf, 200000, 0.8);
    model_init(&automatic, &choice, 0);
    choice.policy = POLICY_LRU;
    model_init(&single, &choice, 0);
    choice = (struct choice){.policy = POLICY_GDSF, .capacity = 40 * MIB};
    model_init(&doubled, &choice, 0);
    double single_hits = 0, doubled_hits = 0;
    for (uint64_t i = 0; i < REQUESTS; i++) {
        struct visit visit = visit_to(zipf_draw(&zipf, &random), i * MILLISECOND);
        model_visit(&automatic, &visit);
        single_hits += model_visit(&single, &visit) && i >= REQUESTS - MEASURED;
        doubled_hits += model_visit(&doubled, &visit) && i >= REQUESTS - MEASURED;
    }
    struct shadow_report report = shadows_report(automatic.ranking.shadows);
    EXPECT(report.sampled_share <= 0.5 && automatic.ranking.switches == 0);
    EXPECT(fabs(report.saved[POLICY_LRU][OBJECTIVE_REQUESTS] - single_hits / MEASURED) < 0.03);
    EXPECT(fabs(report.saved[SHADOW_DOUBLED][OBJECTIVE_REQUESTS] - doubled_hits / MEASURED) < 0.03);
    model_destroy(&automatic);
    model_destroy(&single);
    model_destroy(&doubled);
    zipf_destroy(&zipf);
}

TEST(fetch_times_keep_their_order_and_three_digits) {
    for (tick_t span = 1; span < 86400 * SECOND; span += span / 7 + 1) {
        tick_t kept = fetch_time_span(fetch_time_of(span));
        EXPECT(kept <= span && span - kept <= span / 2048);
        EXPECT(fetch_time_of(span + span / 7 + 1) > fetch_time_of(span));
    }
    EXPECT(fetch_time_of(0) == 0 && fetch_time_of(UINT64_MAX) == UINT16_MAX);
}
