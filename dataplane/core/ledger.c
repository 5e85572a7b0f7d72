#include "dataplane/core/ledger.h"

/* Each connection may bring a client, and requests with origins of their own. Look-ups and lines of
 * the log keep theirs for a while longer. Whatever does not fit goes uncharged. */
#define TENANTS_PER_CONNECTION 4
#define SURCHARGES_PER_CONNECTION 8
#define SPARE_ENTRIES 65536

static size_t heap_bytes(const struct ledger *ledger) {
    return ledger->tenants.pool.limit * sizeof(struct tenant *);
}

void ledger_init(struct ledger *ledger, const struct seed *seed, uint32_t connections,
                 struct ledger_area *area) {
    ledger->area = area;
    tenants_init(&ledger->tenants, seed, TENANTS_PER_CONNECTION * connections + SPARE_ENTRIES);
    pool_init(&ledger->surcharges, sizeof(struct surcharge),
              SURCHARGES_PER_CONNECTION * connections + SPARE_ENTRIES);
    for (size_t i = 0; i < RESOURCE_COUNT; i++) {
        list_init(&ledger->accounts[i].charges);
        for (size_t side = 0; side < SIDE_COUNT; side++)
            ledger->accounts[i].ranks[side].heap = memory_reserve_sparse(heap_bytes(ledger));
    }
}

void ledger_destroy(struct ledger *ledger) {
    for (size_t i = 0; i < RESOURCE_COUNT; i++)
        for (size_t side = 0; side < SIDE_COUNT; side++)
            memory_release(ledger->accounts[i].ranks[side].heap, heap_bytes(ledger));
    pool_destroy(&ledger->surcharges);
    tenants_destroy(&ledger->tenants);
}

void ledger_set_limit(struct ledger *ledger, enum resource_id resource, uint64_t limit,
                      uint64_t least_share) {
    ledger->accounts[resource].limit = limit;
    ledger->accounts[resource].least_share = min_of(least_share, limit / 8);
}

static void put_at(struct ranks *ranks, enum resource_id resource, uint32_t rank,
                   struct tenant *tenant) {
    ranks->heap[rank] = tenant;
    tenant_share(tenant, resource)->rank = rank;
}

static uint64_t held_at(const struct ranks *ranks, enum resource_id resource, uint32_t rank) {
    return rank < ranks->count ? tenant_share(ranks->heap[rank], resource)->held : 0;
}

/* Puts the tenant in the heap's place `rank`, and sifts it to where it belongs. */
static void sift(struct ranks *ranks, enum resource_id resource, uint32_t rank,
                 struct tenant *tenant) {
    uint64_t held = tenant_share(tenant, resource)->held;
    for (; rank > 0 && held > held_at(ranks, resource, (rank - 1) / 2); rank = (rank - 1) / 2)
        put_at(ranks, resource, rank, ranks->heap[(rank - 1) / 2]);
    for (;;) {
        uint32_t child = 2 * rank + 1;
        child += held_at(ranks, resource, child + 1) > held_at(ranks, resource, child);
        if (held_at(ranks, resource, child) <= held)
            break;
        put_at(ranks, resource, rank, ranks->heap[child]);
        rank = child;
    }
    put_at(ranks, resource, rank, tenant);
}

/* A charge is listed while its amount is not 0. */
static void relist(struct list *list, struct link *link, uint64_t amount) {
    if (amount == 0)
        list_remove(link);
    else if (!is_linked(link))
        list_append(list, link);
}

static void recharge_tenant(struct ledger *ledger, struct charge *charge, enum side side,
                            uint64_t from, uint64_t to) {
    struct ranks *ranks = &ledger->accounts[charge->resource].ranks[side];
    struct tenant *tenant = charge->payer.on[side];
    bool is_detail = charge->resource != RESOURCE_connections;
    if (tenant == NULL || from == to)
        return;
    if (is_detail && from == 0)
        tenant_hold_details(&ledger->tenants, tenant);
    struct share *share = tenant_share(tenant, charge->resource);
    if (share->held == 0) {
        share->rank = ranks->count++;
        list_init(&share->charges);
    }
    share->held += to - from;
    relist(&share->charges, &charge->links[side], to);
    if (share->held > 0)
        sift(ranks, charge->resource, share->rank, tenant);
    else if (share->rank < --ranks->count)
        sift(ranks, charge->resource, share->rank, ranks->heap[ranks->count]);
    if (is_detail && to == 0)
        tenant_release_details(&ledger->tenants, tenant);
}

void charge_set(struct ledger *ledger, struct charge *charge, uint64_t amount) {
    struct resource_account *account = &ledger->accounts[charge->resource];
    if (charge->is_evicted || amount == charge->amount)
        return;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        recharge_tenant(ledger, charge, side, charge->amount, amount);
    relist(&account->charges, &charge->links[SIDE_COUNT], amount);
    account->held += amount - charge->amount;
    charge->amount = amount;
}

void charge_set_payer(struct ledger *ledger, struct charge *charge, struct payer payer) {
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        if (charge->payer.on[side] == payer.on[side])
            continue;
        recharge_tenant(ledger, charge, side, charge->amount, 0);
        tenant_release(&ledger->tenants, charge->payer.on[side]);
        charge->payer.on[side] = tenant_hold(payer.on[side]);
        recharge_tenant(ledger, charge, side, 0, charge->amount);
    }
}

void charge_open(struct ledger *ledger, struct charge *charge, enum resource_id resource,
                 const struct charge_ops *ops, struct payer payer, uint64_t amount) {
    *charge = (struct charge){
        .ops = ops,
        .payer = {{tenant_hold(payer.on[CLIENT_SIDE]), tenant_hold(payer.on[ORIGIN_SIDE])}},
        .resource = resource};
    charge_set(ledger, charge, amount);
}

void charge_close(struct ledger *ledger, struct charge *charge) {
    charge_set(ledger, charge, 0);
    charge_set_payer(ledger, charge, (struct payer){0});
    charge->ops = NULL;
}

void surcharge_update(struct ledger *ledger, struct surcharge **place, struct charge *parent,
                      enum resource_id resource, uint64_t amount) {
    struct surcharge *surcharge = *place;
    if (amount == 0) {
        charge_close(ledger, &surcharge->charge);
        pool_give(&ledger->surcharges, surcharge);
        *place = NULL;
    } else if (surcharge != NULL) {
        charge_set_payer(ledger, &surcharge->charge, parent->payer);
        charge_set(ledger, &surcharge->charge, amount);
    } else if ((surcharge = *place = pool_take(&ledger->surcharges)) != NULL) {
        surcharge->parent = parent;
        charge_open(ledger, &surcharge->charge, resource, NULL, parent->payer, amount);
    }
}

/* The next largest is always a child of one that has been listed. */
static void list_largest(const struct ranks *ranks, enum resource_id resource,
                         struct tenant_row most[HOLDERS_LISTED]) {
    uint32_t frontier[HOLDERS_LISTED + 1] = {0};
    for (uint32_t listed = 0; listed < min_of(ranks->count, HOLDERS_LISTED); listed++) {
        uint32_t *best = frontier;
        for (uint32_t *each = frontier; each <= frontier + listed; each++)
            if (held_at(ranks, resource, *each) > held_at(ranks, resource, *best))
                best = each;
        most[listed] = tenant_as_row(ranks->heap[*best], resource);
        *best = 2 * *best + 1;
        frontier[listed + 1] = *best + 1;
    }
}

void ledger_report(const struct ledger *ledger) {
    struct ledger_report report = {0};
    for (enum resource_id resource = 0; resource < RESOURCE_COUNT; resource++) {
        const struct resource_account *account = &ledger->accounts[resource];
        report.each[resource].limit = account->limit;
        report.each[resource].held = account->held;
        for (size_t side = 0; side < SIDE_COUNT; side++)
            list_largest(&account->ranks[side], resource, report.each[resource].most[side]);
    }
    PUBLISH(&ledger->area->report, &report);
}
