#include "cache/policy/ranking.h"

#define HAND_OVERS_AT_ONCE 4096
#define RESUMED_AT_ONCE 16384

/* Each is what `auto` starts with, as the one that is built for that objective. */
static const enum policy_kind first_choices[OBJECTIVE_COUNT] = {
    [OBJECTIVE_BYTES] = POLICY_S3FIFO,
    [OBJECTIVE_REQUESTS] = POLICY_GDSF,
    [OBJECTIVE_TIME] = POLICY_GDTIME,
};

static struct policy *current_policy(const struct ranking *ranking) {
    return ranking->policies[ranking->current];
}

static struct saved_ranking *saved_ranking_of(const struct rank_saver *saver) {
    return &saver->saved->rankings[saver->ranking];
}

/* The floor comes last. A new policy can start from any floor, but the old one needs its own. */
static void save(const struct ranking *ranking) {
    if (ranking->saver.saved == NULL)
        return;
    struct saved_ranking *saved = saved_ranking_of(&ranking->saver);
    saved->policy = (uint8_t)ranking_policy(ranking);
    saved->has_evicted = ranking->has_evicted;
    keep_store_order();
    saved->floor = current_policy(ranking)->floor;
    saved->exists = true;
}

static void start_policy(struct ranking *ranking, enum policy_kind kind) {
    ranking->policies[ranking->current] = policy_create(kind, &ranking->choice.tuning);
    current_policy(ranking)->saver = ranking->saver.saved != NULL ? &ranking->saver : NULL;
}

static enum policy_kind first_policy(const struct choice *choice) {
    return choice->policy == POLICY_AUTO ? first_choices[choice->objective] : choice->policy;
}

void ranking_init(struct ranking *ranking, const struct choice *choice, bool with_shadows) {
    ASSERT(with_shadows || choice->policy != POLICY_AUTO);
    *ranking = (struct ranking){.choice = *choice};
    start_policy(ranking, first_policy(choice));
    ranking->shadows = with_shadows ? shadows_create(&ranking->choice, first_policy(choice)) : NULL;
}

/* It resumes under the saved policy. If the choice is another, catching up changes to that. */
void ranking_init_saved(struct ranking *ranking, const struct choice *choice,
                        const struct rank_saver *saver, bool resumes) {
    struct saved_ranking saved = *saved_ranking_of(saver);
    if (!resumes || !saved.exists)
        saved = (struct saved_ranking){.policy = (uint8_t)first_policy(choice)};
    *ranking = (struct ranking){.choice = *choice,
                                .has_evicted = saved.has_evicted,
                                .saver = *saver,
                                .is_resuming = resumes};
    start_policy(ranking, saved.policy);
    current_policy(ranking)->floor = saved.floor;
    ranking->shadows = shadows_create(&ranking->choice, saved.policy);
    save(ranking);
}

void ranking_destroy(struct ranking *ranking) {
    policy_destroy(ranking->policies[0]);
    policy_destroy(ranking->policies[1]);
    shadows_destroy(ranking->shadows);
    heap_release(&ranking->sorting);
}

static void count_in(struct ranking *ranking, const struct item *item) {
    ranking->count++;
    ranking->weight += item_weight(&ranking->choice.tuning, item);
}

/* So that a ranking that resumes admits it afresh, after all that have been saved so far. */
static void save_as_unplaced(struct ranking *ranking, const struct item *item) {
    if (ranking->saver.saved == NULL)
        return;
    struct saved_rank *rank = saved_rank_of(&ranking->saver, item);
    rank->priority = UNPLACED;
    rank->serial = ++ranking->saver.saved->serial;
    policy_save_state(current_policy(ranking), item);
}

static void sort_in(struct ranking *ranking, struct item *item) {
    const struct saved_rank *rank = saved_rank_of(&ranking->saver, item);
    bool holds = rank->ranking == ranking->saver.ranking && rank->policy == ranking_policy(ranking);
    item->standing = SORTING;
    heap_insert(&ranking->sorting, item, holds ? rank->priority : UNPLACED, rank->serial);
}

static void sort_out(struct ranking *ranking, struct item *item) {
    heap_remove(&ranking->sorting, item);
    item->link = (struct link){0};
}

void ranking_recall(struct ranking *ranking, struct item *item) {
    const struct saved_rank *rank = saved_rank_of(&ranking->saver, item);
    ASSERT(ranking->is_resuming && item->standing == UNRANKED);
    item->uses = rank->uses;
    item->queue = rank->queue;
    item->credit = rank->credit;
    count_in(ranking, item);
    sort_in(ranking, item);
}

bool ranking_resume_some(struct ranking *ranking, tick_t now) {
    struct heap *sorting = &ranking->sorting;
    for (unsigned work = 0; work < RESUMED_AT_ONCE && sorting->count > 0; work++) {
        struct item *item = heap_first(sorting);
        double priority = heap_priority(sorting, item);
        sort_out(ranking, item);
        item->standing = (uint8_t)(RANKED + ranking->current);
        if (priority == UNPLACED)
            policy_admit(current_policy(ranking), item, now);
        else
            policy_resume(current_policy(ranking), item, priority, now);
    }
    if (sorting->count > 0)
        return true;
    heap_release(sorting);
    *sorting = (struct heap){0};
    ranking->is_resuming = false;
    return false;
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
    start_policy(ranking, wanted);
    save(ranking);
    ranking->switches++;
    if (ranking->shadows != NULL)
        shadows_follow(ranking->shadows, wanted, now);
}

bool ranking_catch_up(struct ranking *ranking, tick_t now) {
    if (ranking->policies[!ranking->current] == NULL)
        switch_if_wanted(ranking, now);
    struct policy **outgoing = &ranking->policies[!ranking->current];
    for (unsigned work = 0; *outgoing != NULL && work < HAND_OVERS_AT_ONCE; work++) {
        struct item *item = policy_hand_over(*outgoing, current_policy(ranking), now);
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
    if (item->standing == UNRANKED)
        count_in(ranking, item);
    if (ranking->is_resuming) {
        save_as_unplaced(ranking, item);
        sort_in(ranking, item);
    } else {
        item->standing = (uint8_t)(RANKED + ranking->current);
        policy_admit(current_policy(ranking), item, now);
    }
}

void ranking_admit(struct ranking *ranking, struct item *item, tick_t now) {
    ranking_put_back(ranking, item, now);
    if (ranking->shadows != NULL)
        shadows_request(ranking->shadows, item, now);
}

/* Where a use gives an item a new place, that is the one that admitting it would give. */
static void use_while_sorting(struct ranking *ranking, struct item *item, tick_t now) {
    if (current_policy(ranking)->ops->use_keeps_place) {
        policy_use(current_policy(ranking), item, now);
    } else {
        item_count_use(item);
        sort_out(ranking, item);
        ranking_put_back(ranking, item, now);
    }
}

void ranking_use(struct ranking *ranking, struct item *item, tick_t now) {
    if (item->standing >= RANKED) {
        policy_use(ranking->policies[item->standing - RANKED], item, now);
    } else if (item->standing == SORTING) {
        use_while_sorting(ranking, item, now);
    } else {
        item_count_use(item);
        policy_save_state(current_policy(ranking), item);
    }
    if (ranking->shadows != NULL)
        shadows_request(ranking->shadows, item, now);
}

/* The least valued were handed over first. */
static struct policy *next_to_give(const struct ranking *ranking) {
    struct policy *current = current_policy(ranking);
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
    save_as_unplaced(ranking, item);
}

void ranking_remove(struct ranking *ranking, struct item *item, bool evicted) {
    if (item->standing == UNRANKED)
        return;
    if (item->standing >= RANKED)
        policy_remove(ranking->policies[item->standing - RANKED], item, evicted);
    else if (item->standing == SORTING)
        sort_out(ranking, item);
    item->standing = UNRANKED;
    ranking->has_evicted |= evicted;
    if (evicted)
        save(ranking);
    ranking->count--;
    ranking->weight -= item_weight(&ranking->choice.tuning, item);
}
