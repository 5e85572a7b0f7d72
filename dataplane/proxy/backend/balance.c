#include "dataplane/proxy/backend/balance.h"

#include "cache/base/random.h"

#include <math.h>

/* Besides what requests earn, so that a quiet site can retry too. */
#define FREE_RETRIES_PER_SECOND 10
#define RETRIES_AT_ONCE 100

/* A returning server takes a growing share of the URLs, from a tenth. */
static bool is_held_back(const struct balancer *balancer, const struct health *health,
                         uint64_t hash) {
    tick_t now = balancer->proxy->loop->now, span = balancer->balancing->slow_start;
    return is_returning(health, span, now) &&
           hash % 100 >= 10 + 90 * excess(now, health->returned_at) / span;
}

/* Weighted rendezvous hashing: the nearest wins, so only a lost server's URLs move. */
static double distance_of(uint64_t hash, uint32_t weight) {
    return -log((double)(hash >> 11 | 1) * 0x1p-53) / weight;
}

void balance_consider(const struct balancer *balancer, struct pick *pick, uint32_t number,
                      struct candidate_server candidate) {
    const struct health *health = health_find(&balancer->proxy->store->arena, candidate.key);
    uint64_t hash = scatter(balancer->salt ^ candidate.key);
    struct pick own = {RANK_WELL, number, 0, distance_of(hash, candidate.weight)};
    if (is_sick(health)) { /* then the one that was ejected longest ago, and a backup last */
        own.rank = RANK_SICK;
        own.load = (uint64_t)candidate.is_backup << 63 | health->trial_at;
    } else if (balancer->balancing->method == BALANCE_LEAST_LOAD) {
        own.load =
            ((uint64_t)load_of(balancer->loads, candidate.key)->requests << 16) / candidate.weight;
    }
    if (own.rank == RANK_WELL && candidate.is_backup)
        own.rank = RANK_BACKUP;
    else if (own.rank == RANK_WELL && is_held_back(balancer, health, hash))
        own.rank = RANK_RETURNING;
    bool is_better = own.rank != pick->rank   ? own.rank < pick->rank
                     : own.load != pick->load ? own.load < pick->load
                                              : own.distance < pick->distance;
    if (is_better)
        *pick = own;
}

bool budget_spend(struct retry_budget *budget, tick_t now) {
    uint32_t now_ms = (uint32_t)(now / MILLISECOND);
    budget->debt = (uint32_t)excess(budget->debt, (uint64_t)(now_ms - budget->paid_at) *
                                                      FREE_RETRIES_PER_SECOND * 100 / 1000);
    budget->paid_at = now_ms;
    if (budget->debt + 100 > RETRIES_AT_ONCE * 100)
        return false;
    budget->debt += 100;
    return true;
}
