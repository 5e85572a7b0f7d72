/* Least recently used: a use moves an item to the back of a queue, whose front is the victim. */
#include "cache/policy/policy.h"

struct lru {
    struct policy policy;
    struct list queue;
};

static struct list *queue_of(struct policy *policy) {
    return &CONTAINER_OF(policy, struct lru, policy)->queue;
}

static void init(struct policy *policy) {
    list_init(queue_of(policy));
}

static void touch(struct policy *policy, struct item *item) {
    list_move_to_end(queue_of(policy), &item->link);
}

static struct item *victim(struct policy *policy) {
    return LIST_HEAD_ITEM(queue_of(policy), struct item, link);
}

static void take_out(struct policy *policy, struct item *item, bool evicted) {
    (void)policy, (void)evicted;
    list_remove(&item->link);
}

static void resume(struct policy *policy, struct item *item, double priority) {
    (void)priority;
    touch(policy, item);
}

const struct policy_ops lru_ops = {
    .size = sizeof(struct lru),
    .init = init,
    .admit = touch,
    .use = touch,
    .victim = victim,
    .remove = take_out,
    .resume = resume,
};
