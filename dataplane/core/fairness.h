/* Who gives way when a resource is short. It is the same rule for all of them.
 *
 * A fair share is what all hold now, divided among the holders on that side and one newcomer. The
 * tenant that is furthest over it loses its idlest charge, if that has stalled or if the asker
 * holds clearly less. Failing that, a charge of anyone's that has stalled goes. The end of a
 * resource is kept for askers who are within their share. Thread: one worker. */
#pragma once

#include "dataplane/core/ledger.h"

struct supply {
    uint64_t left, reserve;
};

static inline bool is_short(struct supply supply) {
    return supply.left <= supply.reserve;
}

static inline struct supply pool_supply(const struct pool *pool) {
    return (struct supply){pool_available(pool), pool->limit / 8};
}

/* For a resource of which the ledger sees all. */
static inline struct supply ledger_supply(const struct ledger *ledger, enum resource_id resource) {
    const struct resource_account *account = &ledger->accounts[resource];
    return (struct supply){excess(account->limit, account->held), account->limit / 8};
}

bool is_over_share(const struct ledger *ledger, enum resource_id resource, enum side side,
                   const struct tenant *tenant);

static inline bool is_either_over_share(const struct ledger *ledger, enum resource_id resource,
                                        struct payer payer) {
    return is_over_share(ledger, resource, CLIENT_SIDE, payer.on[CLIENT_SIDE]) ||
           is_over_share(ledger, resource, ORIGIN_SIDE, payer.on[ORIGIN_SIDE]);
}

struct fair_outcome {
    bool is_admitted;
    bool has_displaced; /* another's charge has been told to give way */
};

struct fair_outcome admit_when_short(struct ledger *ledger, enum resource_id resource,
                                     struct payer asker, uint64_t left);

/* Whether the asker may have some more. Another's charge may be told to give way for it. */
static inline bool fairness_admits(struct ledger *ledger, enum resource_id resource,
                                   struct payer asker, struct supply supply) {
    return likely(!is_short(supply)) ||
           admit_when_short(ledger, resource, asker, supply.left).is_admitted;
}

/* Each has one charge give way with nobody asking, and returns its amount, or 0. The first takes
 * only one that has stalled, and the second any of a tenant that is over its share. */
uint64_t evict_stalled(struct ledger *ledger, enum resource_id resource);
uint64_t evict_excess(struct ledger *ledger, enum resource_id resource);
