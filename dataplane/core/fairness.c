#include "dataplane/core/fairness.h"

/* Of one list, for one victim. Those that are spared go to its end, as under a clock's hand. */
#define CHARGES_WEIGHED 32

static uint64_t excess_of(const struct ledger *ledger, enum resource_id resource, enum side side,
                          const struct tenant *tenant) {
    const struct resource_account *account = &ledger->accounts[resource];
    uint64_t share = account->held / (account->ranks[side].count + 1);
    return excess(tenant_holds(tenant, resource), max_of(share, account->least_share));
}

bool is_over_share(const struct ledger *ledger, enum resource_id resource, enum side side,
                   const struct tenant *tenant) {
    return excess_of(ledger, resource, side, tenant) > 0;
}

struct victim_search {
    struct ledger *ledger;
    enum resource_id resource;
    /* A tenant that is over its share, and holds more than this, loses a charge that has not
     * stalled. */
    uint64_t displaces_above[SIDE_COUNT];
    struct tenant *worst; /* NULL if nobody is over their share */
    enum side worst_side;
};

static struct victim_search begin_search(struct ledger *ledger, enum resource_id resource) {
    struct victim_search search = {ledger, resource, {UINT64_MAX, UINT64_MAX}, NULL, 0};
    uint64_t most = 0;
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct tenant *largest = largest_holder(ledger, resource, side);
        if (excess_of(ledger, resource, side, largest) > most) {
            most = excess_of(ledger, resource, side, largest);
            search.worst = largest;
            search.worst_side = side;
        }
    }
    return search;
}

struct weight {
    unsigned sides_over;
    uint64_t readiness; /* the higher, the sooner it goes; 0 if it may not */
};

static struct weight weigh(const struct victim_search *search, struct charge *charge) {
    const struct charge *root = charge_root(charge);
    struct idleness idleness = root->ops->idleness(root, search->resource);
    bool may_go = idleness.is_stalled;
    unsigned sides_over = 0;
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        if (is_over_share(search->ledger, search->resource, side, charge->payer.on[side])) {
            sides_over++;
            may_go |= tenant_holds(charge->payer.on[side], search->resource) >
                      search->displaces_above[side];
        }
    }
    return (struct weight){
        sides_over, may_go ? ((uint64_t)idleness.is_harmless << 63) + idleness.lasted + 1 : 0};
}

/* `which` is the charges' link that the list runs through. Of a tenant's, only those that are over
 * on the most sides can go, so that an origin's other clients do not pay for one that crowds it. */
static struct charge *choose_among(const struct victim_search *search, struct list *charges,
                                   size_t which) {
    struct charge *victim = NULL;
    struct weight best = {0};
    const struct link *last = charges->ends.prev, *link = NULL;
    for (unsigned i = 0; i < CHARGES_WEIGHED && link != last && !list_empty(charges); i++) {
        struct charge *charge = CONTAINER_OF(charges->ends.next - which, struct charge, links);
        struct weight own = weigh(search, charge);
        own.sides_over *= which < SIDE_COUNT;
        if (own.sides_over > best.sides_over ||
            (own.sides_over == best.sides_over && own.readiness > best.readiness)) {
            best = own;
            victim = own.readiness > 0 ? charge : NULL;
        }
        link = &charge->links[which];
        list_move_to_end(charges, &charge->links[which]);
    }
    return victim;
}

static struct charge *choose_of_worst(const struct victim_search *search) {
    return choose_among(search, &tenant_share(search->worst, search->resource)->charges,
                        search->worst_side);
}

static struct charge *choose_stalled(const struct victim_search *search) {
    struct victim_search strict = {
        search->ledger, search->resource, {UINT64_MAX, UINT64_MAX}, NULL, 0};
    return choose_among(&strict, &search->ledger->accounts[search->resource].charges, SIDE_COUNT);
}

static uint64_t evict(struct ledger *ledger, struct charge *victim) {
    if (victim == NULL || charge_root(victim)->ops->give_way == NULL)
        return 0;
    uint64_t amount = victim->amount;
    ledger->area->evictions[victim->resource]++;
    charge_set(ledger, victim, 0);
    victim->is_evicted = true;
    charge_root(victim)->ops->give_way(charge_root(victim), victim->resource);
    return amount;
}

/* With a margin, so that two large holders do not keep displacing each other. */
static uint64_t clearly_more_than(const struct tenant *tenant, enum resource_id resource) {
    return tenant_holds(tenant, resource) + tenant_holds(tenant, resource) / 8;
}

struct fair_outcome admit_when_short(struct ledger *ledger, enum resource_id resource,
                                     struct payer asker, uint64_t left) {
    struct victim_search search = begin_search(ledger, resource);
    struct tenant *client = asker.on[CLIENT_SIDE], *origin = asker.on[ORIGIN_SIDE];
    search.displaces_above[CLIENT_SIDE] = clearly_more_than(client, resource);
    if (origin != NULL) /* or else it may be for the very one that it would displace */
        search.displaces_above[ORIGIN_SIDE] = clearly_more_than(origin, resource);
    bool is_to_blame = is_over_share(ledger, resource, CLIENT_SIDE, client) ||
                       (origin != NULL && origin == search.worst);

    struct charge *victim = search.worst != NULL ? choose_of_worst(&search) : NULL;
    if (victim == NULL && !is_to_blame)
        victim = choose_stalled(&search);
    bool has_displaced = evict(ledger, victim) > 0;
    bool is_admitted = left > 0 && (victim != NULL || !is_to_blame);
    ledger->area->refusals[resource] += !is_admitted;
    return (struct fair_outcome){is_admitted, has_displaced};
}

uint64_t evict_stalled(struct ledger *ledger, enum resource_id resource) {
    struct victim_search search = begin_search(ledger, resource);
    return evict(ledger, search.worst != NULL ? choose_of_worst(&search) : choose_stalled(&search));
}

uint64_t evict_excess(struct ledger *ledger, enum resource_id resource) {
    struct victim_search search = begin_search(ledger, resource);
    search.displaces_above[CLIENT_SIDE] = search.displaces_above[ORIGIN_SIDE] = 0;
    return evict(ledger, search.worst != NULL ? choose_of_worst(&search) : choose_stalled(&search));
}
