/* Who holds how much of each of a worker's resources. Whatever holds some has a charge, which
 * counts against a client and against a site or origin. Each side's tenants are kept in a heap, so
 * the largest holder is always known. fairness.h decides by these accounts. Thread: one worker. */
#pragma once

#include "dataplane/core/tenants.h"

/* Either may be NULL. */
struct payer {
    struct tenant *on[SIDE_COUNT];
};

#define STALLED_AFTER SECOND

/* A slow reader's window opens in steps, which may be seconds apart. Pinned memory costs others
 * only hits, so it is worth that wait. */
static inline tick_t stall_limit(enum resource_id resource) {
    return resource == RESOURCE_pinned_memory ? 5 * STALLED_AFTER : STALLED_AFTER;
}

struct idleness {
    tick_t lasted;
    bool is_stalled;  /* so it is lost to anyone who is short, however little its tenants hold */
    bool is_harmless; /* it can give way and still go on, so it does so before others */
};

struct charge;

/* `resource` is the charge's own, or that of one of its surcharges. */
struct charge_ops {
    struct idleness (*idleness)(const struct charge *charge, enum resource_id resource);
    /* Arranges for the holder to let go within a turn or two. It must free nothing, as it is called
     * from the midst of others' work. NULL if what is held cannot be taken back. */
    void (*give_way)(struct charge *charge, enum resource_id resource);
};

/* Zeroed, it is closed. */
struct charge {
    const struct charge_ops *ops; /* NULL in a surcharge */
    struct payer payer;
    uint64_t amount : 56, resource : 7;
    bool is_evicted : 1; /* it has been told to give way, and counts as nothing from then on */
    struct link links[SIDE_COUNT + 1]; /* among each tenant's charges, and among all */
};

/* For what the holder of a charge has only now and then. It is paid for as its parent is. */
struct surcharge {
    struct charge charge;
    struct charge *parent;
};

struct resource_account {
    uint64_t limit;
    uint64_t least_share; /* nobody who holds no more than this is over their share */
    uint64_t held;
    struct list charges;
    struct ranks {
        struct tenant **heap;
        uint32_t count;
    } ranks[SIDE_COUNT];
};

struct ledger {
    struct tenants tenants;
    struct pool surcharges;
    struct resource_account accounts[RESOURCE_COUNT];
    struct ledger_area *area; /* where it reports */
};

/* `ledger` starts zeroed. `seed` and `area` must outlive it. */
void ledger_init(struct ledger *ledger, const struct seed *seed, uint32_t connections,
                 struct ledger_area *area);
void ledger_destroy(struct ledger *ledger);

/* Whoever owns a resource states its limit. The least share is cut to an eighth of that. */
void ledger_set_limit(struct ledger *ledger, enum resource_id resource, uint64_t limit,
                      uint64_t least_share);

/* Tells the control plane who holds the most. */
void ledger_report(const struct ledger *ledger);

/* It holds the payer's tenants until it is closed. */
void charge_open(struct ledger *ledger, struct charge *charge, enum resource_id resource,
                 const struct charge_ops *ops, struct payer payer, uint64_t amount);
void charge_set(struct ledger *ledger, struct charge *charge, uint64_t amount);
void charge_set_payer(struct ledger *ledger, struct charge *charge, struct payer payer);
void charge_close(struct ledger *ledger, struct charge *charge); /* does nothing if it is closed */

void surcharge_update(struct ledger *ledger, struct surcharge **place, struct charge *parent,
                      enum resource_id resource, uint64_t amount);

/* `*place` is NULL while the amount is 0, which it must be before the parent is closed. A change of
 * the parent's payer is taken up here. */
static inline void surcharge_set(struct ledger *ledger, struct surcharge **place,
                                 struct charge *parent, enum resource_id resource,
                                 uint64_t amount) {
    if (amount != 0 || *place != NULL)
        surcharge_update(ledger, place, parent, resource, amount);
}

static inline uint64_t surcharge_amount(const struct surcharge *surcharge) {
    return surcharge != NULL ? surcharge->charge.amount : 0;
}

/* The one with the operations: its parent, or else itself. */
static inline struct charge *charge_root(struct charge *charge) {
    return charge->ops != NULL ? charge : CONTAINER_OF(charge, struct surcharge, charge)->parent;
}

/* NULL if nobody on that side holds any. */
static inline struct tenant *largest_holder(const struct ledger *ledger, enum resource_id resource,
                                            enum side side) {
    const struct ranks *ranks = &ledger->accounts[resource].ranks[side];
    return ranks->count > 0 ? ranks->heap[0] : NULL;
}
