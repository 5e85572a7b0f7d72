/* A replacement policy orders items, and names the one to evict. It knows no capacity and has no
 * clock. An item is admitted first and room is made afterwards, so a newcomer competes with the
 * rest. Every call does bounded work, at most O(log n). Thread: one. May allocate. */
#pragma once

#include "cache/base/list.h"
#include "cache/policy/choice.h"
#include "cache/policy/fetch_time.h"
#include "cache/policy/saved.h"

/* The owner embeds it, zeroed, and sets `name`, `size` and `fetch_time`. */
struct item {
    union {
        struct link link; /* which the owner may use while no policy has the item */
        struct {
            uint64_t place, serial; /* see heap.h */
        };
    };
    uint64_t size : 48, fetch_time : 16;
    uint64_t used_at : 48;         /* milliseconds */
    uint64_t uses : 16;            /* since it was fetched, under any policy */
    uint32_t name;                 /* a hash, by which it is known again after eviction */
    uint8_t queue : 4, credit : 4; /* the policy's own */
    uint8_t standing;              /* see ranking.h */
    uint8_t group, marks;          /* the owner's own */
};

/* The start of each policy's own structure. */
struct policy {
    const struct policy_ops *ops;
    const struct tuning *tuning;
    const struct rank_saver *saver; /* NULL if its order is not saved */
    enum policy_kind kind;
    uint64_t count, weight;
    double floor; /* what a policy that ages its items adds to new priorities */
};

struct policy_ops {
    size_t size;
    void (*init)(struct policy *policy);    /* optional, as the structure starts zeroed */
    void (*release)(struct policy *policy); /* optional */
    void (*admit)(struct policy *policy, struct item *item);
    void (*use)(struct policy *policy, struct item *item);
    struct item *(*victim)(struct policy *policy); /* is not called when there are no items */
    void (*remove)(struct policy *policy, struct item *item, bool evicted);

    bool use_keeps_place; /* `use` touches only the item */
    /* Optional. Without it, the order is that in which items were given their places. */
    double (*priority)(struct policy *policy, const struct item *item);
    /* Takes back a saved item, with its `queue` and `credit`. They come in the saved order. */
    void (*resume)(struct policy *policy, struct item *item, double priority);
};

#define AS_OPS_DECLARATION(id, name) extern const struct policy_ops name##_ops;
POLICIES(AS_OPS_DECLARATION)

/* How many items one search for a victim may pass over. */
#define POLICY_STEPS_MAX 64

static inline uint64_t item_weight(const struct tuning *tuning, const struct item *item) {
    return tuning->by_entries ? 1 : item->size;
}

static inline void item_count_use(struct item *item) {
    item->uses += item->uses < UINT16_MAX;
}

/* `tuning` is borrowed, and may be changed between calls. */
struct policy *policy_create(enum policy_kind kind, const struct tuning *tuning);
void policy_destroy(struct policy *policy);

static inline struct saved_rank *saved_rank_of(const struct rank_saver *saver,
                                               const struct item *item) {
    return &saver->saved
                ->each[(size_t)((const char *)item - (const char *)saver->items) / saver->stride];
}

/* The first saves an item's uses, queue and credit, and the second also the place that it has just
 * been given. A policy calls them for the items that it changes besides the one that it is given.
 */
void policy_save_state(const struct policy *policy, const struct item *item);
void policy_save_place(struct policy *policy, const struct item *item);

/* `now` never goes back. */
void policy_admit(struct policy *policy, struct item *item, tick_t now);
void policy_resume(struct policy *policy, struct item *item, double priority, tick_t now);

static inline void policy_use(struct policy *policy, struct item *item, tick_t now) {
    /* In this order. Reading the word after writing its `uses` would wait for every earlier store.
     */
    item->used_at = now / MILLISECOND;
    item_count_use(item);
    policy->ops->use(policy, item);
    if (policy->ops->use_keeps_place)
        policy_save_state(policy, item);
    else
        policy_save_place(policy, item);
}

/* NULL if there are no items, or if it has passed over some and is to be asked again. */
static inline struct item *policy_victim(struct policy *policy) {
    return policy->count > 0 ? policy->ops->victim(policy) : NULL;
}

/* `evicted` is for a victim that leaves the cache to make room. */
void policy_remove(struct policy *policy, struct item *item, bool evicted);

/* Moves the least valued item from one policy to another. Returns as policy_victim(). */
struct item *policy_hand_over(struct policy *from, struct policy *to, tick_t now);
