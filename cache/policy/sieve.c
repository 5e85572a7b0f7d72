/* SIEVE (Zhang et al., NSDI 2024). Items stay in the order that they came, and a use only marks
 * one. A hand goes from old to new and round again, clearing marks, and evicts the first without
 * one. */
#include "cache/policy/policy.h"

/* An item's `queue`, by which the hand is saved. */
enum { ELSEWHERE, AT_HAND };

struct sieve {
    struct policy policy;
    struct list queue;
    struct item *hand; /* NULL stands for the oldest */
};

static struct sieve *sieve_of(struct policy *policy) {
    return CONTAINER_OF(policy, struct sieve, policy);
}

static void init(struct policy *policy) {
    list_init(&sieve_of(policy)->queue);
}

static void admit(struct policy *policy, struct item *item) {
    item->queue = ELSEWHERE;
    item->credit = item->uses > 0;
    list_append(&sieve_of(policy)->queue, &item->link);
}

static void use(struct policy *policy, struct item *item) {
    (void)policy;
    item->credit = true;
}

static void move_hand(struct sieve *sieve, struct item *to) {
    struct item *from = sieve->hand;
    sieve->hand = to;
    if (from != NULL) {
        from->queue = ELSEWHERE;
        policy_save_state(&sieve->policy, from);
    }
    if (to != NULL) {
        to->queue = AT_HAND;
        policy_save_state(&sieve->policy, to);
    }
}

static struct item *victim(struct policy *policy) {
    struct sieve *sieve = sieve_of(policy);
    for (unsigned steps = 0; steps < POLICY_STEPS_MAX; steps++) {
        /* As published, room is made before a newcomer enters, so the hand turns short of it. */
        if (sieve->hand == NULL || sieve->hand == LIST_TAIL_ITEM(&sieve->queue, struct item, link))
            move_hand(sieve, LIST_HEAD_ITEM(&sieve->queue, struct item, link));
        if (!sieve->hand->credit)
            return sieve->hand;
        sieve->hand->credit = false;
        move_hand(sieve, LIST_AFTER(&sieve->queue, sieve->hand, link));
    }
    return NULL;
}

static void take_out(struct policy *policy, struct item *item, bool evicted) {
    struct sieve *sieve = sieve_of(policy);
    (void)evicted;
    if (sieve->hand == item) {
        struct item *next = LIST_AFTER(&sieve->queue, item, link);
        move_hand(sieve, next != LIST_TAIL_ITEM(&sieve->queue, struct item, link) ? next : NULL);
    }
    list_remove(&item->link);
}

static void resume(struct policy *policy, struct item *item, double priority) {
    (void)priority;
    list_append(&sieve_of(policy)->queue, &item->link);
    if (item->queue == AT_HAND)
        move_hand(sieve_of(policy), item);
}

const struct policy_ops sieve_ops = {
    .size = sizeof(struct sieve),
    .init = init,
    .admit = admit,
    .use = use,
    .victim = victim,
    .remove = take_out,
    .use_keeps_place = true,
    .resume = resume,
};
