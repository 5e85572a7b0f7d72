/* TDIF (Zuck et al.). An item is near if its fetch took less than the threshold h. It is old if it
 * was last used within the first p of the time from the oldest item's use to the newest's arrival.
 * The victim is an old near item, else an old far one, else the least recently used.
 *
 * Near and far items have an LRU queue each, so only the two fronts need be looked at. */
#include "cache/policy/policy.h"

struct tdif {
    struct policy policy;
    struct list near, far;
    const struct item *newest; /* which the paper has yet to cache when it picks the victim */
    uint64_t latest;           /* t_new */
};

static struct tdif *tdif_of(struct policy *policy) {
    return CONTAINER_OF(policy, struct tdif, policy);
}

static void init(struct policy *policy) {
    list_init(&tdif_of(policy)->near);
    list_init(&tdif_of(policy)->far);
}

static void use(struct policy *policy, struct item *item) {
    struct tdif *tdif = tdif_of(policy);
    bool is_near = item->fetch_time < fetch_time_of(policy->tuning->tdif_threshold);
    list_move_to_end(is_near ? &tdif->near : &tdif->far, &item->link);
}

static void admit(struct policy *policy, struct item *item) {
    tdif_of(policy)->newest = item;
    tdif_of(policy)->latest = item->used_at;
    use(policy, item);
}

static struct item *front(const struct tdif *tdif, const struct list *queue) {
    struct item *item = LIST_HEAD_ITEM(queue, struct item, link);
    bool passed_over = item != NULL && item == tdif->newest && tdif->policy.count > 1;
    return passed_over ? LIST_AFTER(queue, item, link) : item;
}

static struct item *victim(struct policy *policy) {
    const struct tdif *tdif = tdif_of(policy);
    struct item *near = front(tdif, &tdif->near), *far = front(tdif, &tdif->far);
    if (near == NULL || far == NULL)
        return near != NULL ? near : far;
    uint64_t oldest = min_of(near->used_at, far->used_at);
    uint64_t boundary = oldest + excess(tdif->latest, oldest) * policy->tuning->tdif_boundary / 100;
    return near->used_at <= boundary ? near : far;
}

static void take_out(struct policy *policy, struct item *item, bool evicted) {
    (void)evicted;
    if (tdif_of(policy)->newest == item)
        tdif_of(policy)->newest = NULL;
    list_remove(&item->link);
}

static double last_use(struct policy *policy, const struct item *item) {
    (void)policy;
    return (double)item->used_at;
}

static void resume(struct policy *policy, struct item *item, double priority) {
    item->used_at = (uint64_t)priority;
    admit(policy, item);
}

const struct policy_ops tdif_ops = {
    .size = sizeof(struct tdif),
    .init = init,
    .admit = admit,
    .use = use,
    .victim = victim,
    .remove = take_out,
    .priority = last_use,
    .resume = resume,
};
