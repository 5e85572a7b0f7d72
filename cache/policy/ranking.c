#include "cache/policy/ranking.h"

#define HAND_OVERS_AT_ONCE 4096

/* Each is what `auto` starts with, as the one that is built for that objective. */
static const enum policy_kind first_choices[OBJECTIVE_COUNT] = {
    [OBJECTIVE_BYTES] = POLICY_S3FIFO,
    [OBJECTIVE_REQUESTS] = POLICY_GDSF,
    [OBJECTIVE_TIME] = POLICY_GDTIME,
};

void ranking_init(struct ranking *ranking, const struct choice *choice, bool with_shadows) {
    bool automatic = choice->policy == POLICY_AUTO;
    enum policy_kind first = automatic ? first_choices[choice->objective] : choice->policy;
    ASSERT(with_shadows || !automatic);
    *ranking = (struct ranking){.choice = *choice};
    ranking->policies[0] = policy_create(first, &ranking->choice.tuning);
    ranking->shadows = with_shadows ? shadows_create(&ranking->choice, first) : NULL;
}

void ranking_destroy(struct ranking *ranking) {
    policy_destroy(ranking->policies[0]);
    policy_destroy(ranking->policies[1]);
    shadows_destroy(ranking->shadows);
}

/* Until something has been evicted, only the chance of a sample can make one shadow look better. */
static void switch_if_wanted(struct ranking *ranking, tick_t now) {
    if (ranking->choice.policy == POLICY_AUTO && !ranking->has_evicted)
        return;
    enum policy_kind wanted = ranking->choice.policy == POLICY_AUTO
                                  ? shadows_advice(ranking->shadows)
                                  : ranking->choice.policy;
    if (wanted == ranking_policy(ranking))
        return;
    ranking->current = !ranking->current;
    ranking->policies[ranking->current] = policy_create(wanted, &ranking->choice.tuning);
    ranking->switches++;
    if (ranking->shadows != NULL)
        shadows_follow(ranking->shadows, wanted, now);
}

bool ranking_catch_up(struct ranking *ranking, tick_t now) {
    if (ranking->policies[!ranking->current] == NULL)
        switch_if_wanted(ranking, now);
    struct policy **outgoing = &ranking->policies[!ranking->current];
    for (unsigned work = 0; *outgoing != NULL && work < HAND_OVERS_AT_ONCE; work++) {
        struct item *item = policy_hand_over(*outgoing, ranking->policies[ranking->current], now);
        if (item != NULL)
            item->standing = (uint8_t)(RANKED + ranking->current);
        else
            work += POLICY_STEPS_MAX / 4;
        if ((*outgoing)->count == 0) {
            policy_destroy(*outgoing);
            *outgoing = NULL;
        }
    }
    return *outgoing != NULL;
}

void ranking_put_back(struct ranking *ranking, struct item *item, tick_t now) {
    if (item->standing == UNRANKED) {
        ranking->count++;
        ranking->weight += item_weight(&ranking->choice.tuning, item);
    }
    item->standing = (uint8_t)(RANKED + ranking->current);
    policy_admit(ranking->policies[ranking->current], item, now);
}

void ranking_admit(struct ranking *ranking, struct item *item, tick_t now) {
    ranking_put_back(ranking, item, now);
    if (ranking->shadows != NULL)
        shadows_request(ranking->shadows, item, now);
}

void ranking_use(struct ranking *ranking, struct item *item, tick_t now) {
    if (item->standing >= RANKED)
        policy_use(ranking->policies[item->standing - RANKED], item, now);
    else
        item_count_use(item);
    if (ranking->shadows != NULL)
        shadows_request(ranking->shadows, item, now);
}

/* The least valued were handed over first. */
static struct policy *next_to_give(const struct ranking *ranking) {
    struct policy *current = ranking->policies[ranking->current];
    struct policy *outgoing = ranking->policies[!ranking->current];
    return current->count > 0 || outgoing == NULL ? current : outgoing;
}

struct item *ranking_victim(struct ranking *ranking) {
    return policy_victim(next_to_give(ranking));
}

bool ranking_has_candidates(const struct ranking *ranking) {
    return next_to_give(ranking)->count > 0;
}

void ranking_set_aside(struct ranking *ranking, struct item *item) {
    policy_remove(ranking->policies[item->standing - RANKED], item, false);
    item->standing = SET_ASIDE;
}

void ranking_remove(struct ranking *ranking, struct item *item, bool evicted) {
    if (item->standing == UNRANKED)
        return;
    if (item->standing >= RANKED)
        policy_remove(ranking->policies[item->standing - RANKED], item, evicted);
    item->standing = UNRANKED;
    ranking->has_evicted |= evicted;
    ranking->count--;
    ranking->weight -= item_weight(&ranking->choice.tuning, item);
}
