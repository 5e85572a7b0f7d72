/* Choosing among a site's origins, or among a name's addresses; and the budget for trying again.
 * Thread: one worker. */
#pragma once

#include "dataplane/proxy/backend/server.h"

struct candidate_server {
    uint64_t key;
    uint32_t weight;
    bool is_backup;
};

/* Better first. */
enum server_rank { RANK_WELL, RANK_RETURNING, RANK_BACKUP, RANK_SICK, RANK_NONE };

/* Start it with no_pick(). */
struct pick {
    enum server_rank rank;
    uint32_t number;
    uint64_t load;
    double distance;
};

static inline struct pick no_pick(void) {
    return (struct pick){.rank = RANK_NONE};
}

struct balancer {
    const struct proxy *proxy;
    struct server_loads *loads;
    const struct balancing *balancing;
    uint64_t salt; /* the URL's hash, or a random number to share out equal loads */
};

/* Makes the candidate the pick, if it is better. */
void balance_consider(const struct balancer *balancer, struct pick *pick, uint32_t number,
                      struct candidate_server candidate);

/* Retries that have been made and not yet earned, in hundredths. Zeroed, it is full. */
struct retry_budget {
    uint32_t debt;
    uint32_t paid_at; /* in milliseconds */
};

static inline void budget_earn(struct retry_budget *budget, const struct balancing *balancing) {
    budget->debt = (uint32_t)excess(budget->debt, balancing->retry_percent);
}

/* False if it cannot afford one more. */
bool budget_spend(struct retry_budget *budget, tick_t now);
