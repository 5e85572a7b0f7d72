/* S3-FIFO (Yang et al., SOSP 2023). A newcomer goes through a small queue, a tenth of the cache,
 * and on to the main one only if it was used twice meanwhile. Otherwise it leaves its name as a
 * ghost, and enters the main queue directly if it comes back soon. The main queue gives an item
 * another round for each use, up to three. */
#include "cache/policy/ghosts.h"
#include "cache/policy/policy.h"

#define WEIGHT_PER_SMALL 10
#define USES_TO_STAY 2
#define CREDIT_MAX 3

enum { SMALL, MAIN };

struct s3fifo {
    struct policy policy;
    struct queue {
        struct list items;
        uint64_t count, weight;
    } queues[2];
    struct ghosts ghosts;
};

static struct s3fifo *s3fifo_of(struct policy *policy) {
    return CONTAINER_OF(policy, struct s3fifo, policy);
}

static void init(struct policy *policy) {
    list_init(&s3fifo_of(policy)->queues[SMALL].items);
    list_init(&s3fifo_of(policy)->queues[MAIN].items);
}

static void release(struct policy *policy) {
    ghosts_release(&s3fifo_of(policy)->ghosts);
}

static void enter(struct s3fifo *s3fifo, struct item *item, uint8_t which, uint64_t credit) {
    struct queue *queue = &s3fifo->queues[which];
    item->queue = which;
    item->credit = (uint8_t)credit;
    list_append(&queue->items, &item->link);
    queue->count++;
    queue->weight += item_weight(s3fifo->policy.tuning, item);
}

static void leave(struct s3fifo *s3fifo, struct item *item) {
    struct queue *queue = &s3fifo->queues[item->queue];
    list_remove(&item->link);
    queue->count--;
    queue->weight -= item_weight(s3fifo->policy.tuning, item);
}

static void admit(struct policy *policy, struct item *item) {
    struct s3fifo *s3fifo = s3fifo_of(policy);
    bool proven = ghosts_take(&s3fifo->ghosts, item->name) || item->uses >= USES_TO_STAY;
    enter(s3fifo, item, proven ? MAIN : SMALL, min_of(item->uses, CREDIT_MAX));
}

static void use(struct policy *policy, struct item *item) {
    (void)policy;
    item->credit += item->credit < CREDIT_MAX;
}

static struct item *victim(struct policy *policy) {
    struct s3fifo *s3fifo = s3fifo_of(policy);
    for (unsigned steps = 0; steps < POLICY_STEPS_MAX; steps++) {
        bool from_small = s3fifo->queues[SMALL].weight > policy->weight / WEIGHT_PER_SMALL ||
                          s3fifo->queues[MAIN].count == 0;
        struct item *item =
            LIST_HEAD_ITEM(&s3fifo->queues[from_small ? SMALL : MAIN].items, struct item, link);
        if (item->credit < (from_small ? USES_TO_STAY : 1))
            return item;
        leave(s3fifo, item);
        enter(s3fifo, item, MAIN, from_small ? 0 : item->credit - 1);
        policy_save_place(policy, item);
    }
    return NULL;
}

static void take_out(struct policy *policy, struct item *item, bool evicted) {
    struct s3fifo *s3fifo = s3fifo_of(policy);
    if (evicted && item->queue == SMALL)
        ghosts_add(&s3fifo->ghosts, item->name, policy->count - policy->count / WEIGHT_PER_SMALL);
    leave(s3fifo, item);
}

static void resume(struct policy *policy, struct item *item, double priority) {
    (void)priority;
    enter(s3fifo_of(policy), item, item->queue, item->credit);
}

const struct policy_ops s3fifo_ops = {
    .size = sizeof(struct s3fifo),
    .init = init,
    .release = release,
    .admit = admit,
    .use = use,
    .victim = victim,
    .remove = take_out,
    .use_keeps_place = true,
    .resume = resume,
};
