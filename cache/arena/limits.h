/* What the workers count together for the operator's limits. It is a mapping of its own, which is
 * not touched unless a limit is set. Thread: any worker. Nothing here blocks. */
#pragma once

#include "cache/base/base.h"

#define METER_SETS 262144
#define METER_WAYS 4
#define GATE_SETS 8192
#define GATE_WAYS 8
#define PERMITS_MAX 1000000

/* A token bucket, in the form of the time until which its tokens are spent (GCRA). */
struct meter {
    uint64_t key;
    uint64_t paid_until; /* nanoseconds */
};

enum permit_kind { PERMIT_FETCH, PERMIT_CONNECTION, PERMIT_KINDS };

/* One origin's fetches and connections, and which worker is next. */
struct gate {
    uint64_t counts; /* the origin's tag, and a count of each kind */
    uint64_t turn;
    tick_t turn_lapses_at;
    tick_t connection_wanted_until, relieved_at;
};

struct limits {
    bool has_gates; /* some have been used */
    alignas(CACHE_LINE) struct meter meters[METER_SETS][METER_WAYS];
    struct gate gates[GATE_SETS][GATE_WAYS];
};

/* Forgets a dead data plane's permits. Call before the next one starts. */
void limits_reset(struct limits *limits);

/* `key` is a hash. A rate of 0 is no limit. */
struct allowance {
    uint64_t key, per_second;
};

/* Takes so many tokens if it has them, and `spared` more. It holds a second's worth. */
bool meter_take(struct limits *limits, struct allowance allowance, uint64_t tokens, uint64_t spared,
                tick_t now);

/* Takes them in advance, and returns when they may be used. So takers are served in turn. */
tick_t meter_reserve(struct limits *limits, struct allowance allowance, uint64_t tokens,
                     tick_t now);

void meter_refund(struct limits *limits, struct allowance allowance, uint64_t tokens);

/* NULL if all of its places are in use by other origins. */
struct gate *gate_for(struct limits *limits, uint64_t key);

/* False if it has `most` of that kind already, or has just become another origin's. */
bool gate_take(struct gate *gate, uint64_t key, enum permit_kind kind, uint64_t most);
void gate_give_back(struct gate *gate, enum permit_kind kind);

/* Of the workers that keep asking, it is the turn of the one that has asked since the earliest.
 * That one ends its turn, or else it lapses. */
bool gate_is_our_turn(struct gate *gate, uint32_t worker, tick_t since, tick_t now);
void gate_end_turn(struct gate *gate, uint32_t worker, tick_t since);

/* True for one caller at a time, while a fetch waits. That one must give up its permits. */
bool gate_claim_relief(struct gate *gate, tick_t now);

/* Asks whoever has idle connections to the origin to close them. It lapses as a turn does. */
void gate_want_connection(struct gate *gate, tick_t now);

static inline bool gate_wants_connection(const struct gate *gate, tick_t now) {
    return now < load_relaxed(&gate->connection_wanted_until);
}
