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

void policy_admit(struct policy *policy, struct item *item, tick_t now) {
    item->used_at = now / MILLISECOND;
    policy->count++;
    policy->weight += item_weight(policy->tuning, item);
    policy->ops->admit(policy, item);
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
