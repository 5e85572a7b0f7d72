#include "cache/policy/policy.h"

#include "cache/base/memory.h"

#include <stdlib.h>

#define AS_NAME(id, name) #name,
const char *const policy_names[] = {POLICIES(AS_NAME) "auto", NULL};
const char *const objective_names[] = {"bytes", "requests", "time", NULL};

struct policy *policy_create(enum policy_kind kind, const struct tuning *tuning) {
#define AS_OPS(id, name) &name##_ops,
    static const struct policy_ops *const all[POLICY_COUNT] = {POLICIES(AS_OPS)};
    struct policy *policy = memory_zeroed(1, all[kind]->size);
    *policy = (struct policy){.ops = all[kind], .tuning = tuning, .kind = kind};
    if (policy->ops->init != NULL)
        policy->ops->init(policy);
    return policy;
}

void policy_destroy(struct policy *policy) {
    if (policy != NULL && policy->ops->release != NULL)
        policy->ops->release(policy);
    free(policy);
}

void policy_save_state(const struct policy *policy, const struct item *item) {
    if (policy->saver == NULL)
        return;
    struct saved_rank *rank = saved_rank_of(policy->saver, item);
    rank->uses = item->uses;
    rank->queue = item->queue;
    rank->credit = item->credit;
}

void policy_save_place(struct policy *policy, const struct item *item) {
    const struct rank_saver *saver = policy->saver;
    if (saver == NULL)
        return;
    struct saved_rank *rank = saved_rank_of(saver, item);
    uint64_t serial = ++saver->saved->serial;
    rank->priority = UNPLACED; /* so that no policy ever reads another's priority as its own */
    keep_store_order();
    rank->serial = serial;
    rank->ranking = saver->ranking;
    rank->policy = (uint8_t)policy->kind;
    policy_save_state(policy, item);
    keep_store_order();
    rank->priority =
        policy->ops->priority != NULL ? policy->ops->priority(policy, item) : (double)serial;
}

static void count_in(struct policy *policy, struct item *item, tick_t now) {
    item->used_at = now / MILLISECOND;
    policy->count++;
    policy->weight += item_weight(policy->tuning, item);
}

void policy_admit(struct policy *policy, struct item *item, tick_t now) {
    count_in(policy, item, now);
    policy->ops->admit(policy, item);
    policy_save_place(policy, item);
}

void policy_resume(struct policy *policy, struct item *item, double priority, tick_t now) {
    count_in(policy, item, now);
    policy->ops->resume(policy, item, priority);
}

void policy_remove(struct policy *policy, struct item *item, bool evicted) {
    policy->ops->remove(policy, item, evicted);
    policy->count--;
    policy->weight -= item_weight(policy->tuning, item);
    item->link = (struct link){0};
}

struct item *policy_hand_over(struct policy *from, struct policy *to, tick_t now) {
    struct item *item = policy_victim(from);
    if (item != NULL) {
        policy_remove(from, item, false);
        policy_admit(to, item, now);
    }
    return item;
}
