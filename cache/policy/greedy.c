/* The GreedyDual family (Cao and Irani, 1997; Arlitt et al., 2000). An item's priority is its
 * requests times the worth of a hit on it, added to the priority of the last victim. That floor
 * rises, so what was popular once is overtaken. A hit is worth, for each byte held:
 *
 *     lfuda    1                    the bytes that it saves
 *     gdsf     1 / size             the request that it saves
 *     gdtime   fetch time / size    the time that it saves */
#include "cache/policy/heap.h"

/* Less than this is noise, and an item whose time is unknown must still be worth something. */
#define FETCH_TIME_MIN MILLISECOND

struct greedy {
    struct policy policy;
    struct heap heap;
};

static struct greedy *greedy_of(struct policy *policy) {
    return CONTAINER_OF(policy, struct greedy, policy);
}

static uint64_t saved_by_hit(enum policy_kind kind, const struct item *item) {
    if (kind == POLICY_GDTIME)
        return max_of(fetch_time_span(item->fetch_time), FETCH_TIME_MIN);
    return kind == POLICY_LFUDA ? item->size : 1;
}

static double priority_of(struct policy *policy, const struct item *item) {
    double worth = (double)saved_by_hit(policy->kind, item) /
                   (double)max_of(item_weight(policy->tuning, item), 1);
    return policy->floor + (1 + item->uses) * worth;
}

static void release(struct policy *policy) {
    heap_release(&greedy_of(policy)->heap);
}

static void admit(struct policy *policy, struct item *item) {
    heap_add(&greedy_of(policy)->heap, item, priority_of(policy, item));
}

static void use(struct policy *policy, struct item *item) {
    heap_change(&greedy_of(policy)->heap, item, priority_of(policy, item));
}

static struct item *victim(struct policy *policy) {
    return heap_first(&greedy_of(policy)->heap);
}

static void take_out(struct policy *policy, struct item *item, bool evicted) {
    struct greedy *greedy = greedy_of(policy);
    if (evicted)
        policy->floor = heap_priority(&greedy->heap, item);
    heap_remove(&greedy->heap, item);
}

static void resume(struct policy *policy, struct item *item, double priority) {
    heap_add(&greedy_of(policy)->heap, item, priority);
}

#define GREEDY_OPS                                                                      \
    {                                                                                   \
        .size = sizeof(struct greedy), .release = release, .admit = admit, .use = use,  \
        .victim = victim, .remove = take_out, .priority = priority_of, .resume = resume \
    }
const struct policy_ops lfuda_ops = GREEDY_OPS, gdsf_ops = GREEDY_OPS, gdtime_ops = GREEDY_OPS;
