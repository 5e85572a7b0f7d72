#include "cache/arena/limits.h"

#include "cache/arena/settings.h"
#include "cache/base/mix.h"

#define NANOSECONDS (1000 * SECOND)
/* How far a sender that was woken late may catch up. */
#define CATCH_UP (20 * MILLISECOND)
#define COUNT_BITS 20
#define COUNT_MASK ((UINT64_C(1) << COUNT_BITS) - 1)
#define TAG_MASK (UINT64_MAX << (PERMIT_KINDS * COUNT_BITS))
#define TURN_LAPSES_AFTER (20 * MILLISECOND)
#define RELIEF_EVERY (5 * MILLISECOND) /* time enough for a waiter to take the place */

_Static_assert(PERMITS_MAX <= COUNT_MASK, "a count fits its bits");

static bool swap(uint64_t *word, uint64_t from, uint64_t to) {
    return __sync_bool_compare_and_swap(word, from, to);
}

void limits_reset(struct limits *limits) {
    if (limits->has_gates)
        memset(limits->gates, 0, sizeof limits->gates);
}

/* A new key takes the place of the one that owes the least, which is nearly always nothing. A debt
 * is a time at one rate, so another rate has another meter. */
static struct meter *meter_for(struct limits *limits, struct allowance allowance) {
    uint64_t key = mix(&fixed_seed, allowance.key, allowance.per_second);
    struct meter *set = limits->meters[key % METER_SETS];
    for (;;) {
        struct meter *least = set;
        uint64_t least_key = load_relaxed(&set->key);
        for (struct meter *each = set; each < set + METER_WAYS; each++) {
            uint64_t its_key = load_relaxed(&each->key);
            if (its_key == key)
                return each;
            if (load_relaxed(&each->paid_until) < load_relaxed(&least->paid_until)) {
                least = each;
                least_key = its_key;
            }
        }
        uint64_t debt = load_relaxed(&least->paid_until);
        if (swap(&least->key, least_key, key)) {
            swap(&least->paid_until, debt, 0);
            return least;
        }
    }
}

static uint64_t cost_of(struct allowance allowance, uint64_t tokens) {
    return tokens * NANOSECONDS / allowance.per_second;
}

bool meter_take(struct limits *limits, struct allowance allowance, uint64_t tokens, uint64_t spared,
                tick_t now) {
    if (allowance.per_second == 0)
        return true;
    struct meter *meter = meter_for(limits, allowance);
    for (;;) {
        uint64_t before = load_relaxed(&meter->paid_until);
        uint64_t after = max_of(before, now * 1000) + cost_of(allowance, tokens);
        if (after + cost_of(allowance, spared) > now * 1000 + NANOSECONDS)
            return false;
        if (swap(&meter->paid_until, before, after))
            return true;
    }
}

tick_t meter_reserve(struct limits *limits, struct allowance allowance, uint64_t tokens,
                     tick_t now) {
    if (allowance.per_second == 0)
        return now;
    struct meter *meter = meter_for(limits, allowance);
    for (;;) {
        uint64_t before = load_relaxed(&meter->paid_until);
        uint64_t start = max_of(before, excess(now, CATCH_UP) * 1000);
        if (swap(&meter->paid_until, before, start + cost_of(allowance, tokens)))
            return start / 1000;
    }
}

void meter_refund(struct limits *limits, struct allowance allowance, uint64_t tokens) {
    if (allowance.per_second == 0)
        return;
    struct meter *meter = meter_for(limits, allowance);
    uint64_t before;
    do
        before = load_relaxed(&meter->paid_until);
    while (!swap(&meter->paid_until, before, excess(before, cost_of(allowance, tokens))));
}

/* An empty gate keeps its tag, so that workers who come to it at once agree on the place. */
struct gate *gate_for(struct limits *limits, uint64_t key) {
    struct gate *set = limits->gates[(key >> 1) % GATE_SETS];
    if (!load_relaxed(&limits->has_gates))
        store_relaxed(&limits->has_gates, true);
    for (;;) {
        struct gate *empty = NULL;
        uint64_t empty_counts = 0;
        for (struct gate *each = set; each < set + GATE_WAYS; each++) {
            uint64_t counts = load_relaxed(&each->counts);
            if ((counts & TAG_MASK) == (key & TAG_MASK))
                return each;
            if ((counts & ~TAG_MASK) == 0 && (empty == NULL || counts == 0)) {
                empty = each;
                empty_counts = counts;
            }
        }
        if (empty == NULL || swap(&empty->counts, empty_counts, key & TAG_MASK))
            return empty;
    }
}

static uint64_t one_of(enum permit_kind kind) {
    return UINT64_C(1) << (kind * COUNT_BITS);
}

bool gate_take(struct gate *gate, uint64_t key, enum permit_kind kind, uint64_t most) {
    for (;;) {
        uint64_t counts = load_relaxed(&gate->counts);
        if ((counts & TAG_MASK) != (key & TAG_MASK) || (counts / one_of(kind) & COUNT_MASK) >= most)
            return false;
        if (swap(&gate->counts, counts, counts + one_of(kind)))
            return true;
    }
}

void gate_give_back(struct gate *gate, enum permit_kind kind) {
    __atomic_fetch_sub(&gate->counts, one_of(kind), __ATOMIC_RELAXED);
}

static uint64_t turn_of(uint32_t worker, tick_t since) {
    return since * WORKERS_MAX + worker;
}

/* A race here can only let one worker go out of turn. */
bool gate_is_our_turn(struct gate *gate, uint32_t worker, tick_t since, tick_t now) {
    uint64_t turn = load_relaxed(&gate->turn);
    if (turn != 0 && turn < turn_of(worker, since) && now < load_relaxed(&gate->turn_lapses_at))
        return false;
    store_relaxed(&gate->turn, turn_of(worker, since));
    store_relaxed(&gate->turn_lapses_at, now + TURN_LAPSES_AFTER);
    return true;
}

void gate_end_turn(struct gate *gate, uint32_t worker, tick_t since) {
    if (swap(&gate->turn, turn_of(worker, since), 0))
        store_relaxed(&gate->connection_wanted_until, 0);
}

void gate_want_connection(struct gate *gate, tick_t now) {
    store_relaxed(&gate->connection_wanted_until, now + TURN_LAPSES_AFTER);
}

bool gate_claim_relief(struct gate *gate, tick_t now) {
    uint64_t last = load_relaxed(&gate->relieved_at);
    return load_relaxed(&gate->turn) != 0 && now < load_relaxed(&gate->turn_lapses_at) &&
           now >= last + RELIEF_EVERY && swap(&gate->relieved_at, last, now);
}
