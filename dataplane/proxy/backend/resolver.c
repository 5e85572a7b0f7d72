#include "dataplane/proxy/backend/resolver.h"

#define LEAST_SHARE 32 /* over all workers */
#define ASK_AGAIN SECOND
#define ASK_WHEN_THERE_IS_ROOM (50 * MILLISECOND)

struct lookup {
    struct timer timer;
    struct link in_slot;
    struct resolver *resolver;
    struct list queries;
    struct charge charge;
    tick_t began;
    struct host_name name;
};

void resolver_init(struct resolver *resolver, struct loop *loop, struct store_handle *store,
                   struct ledger *ledger) {
    resolver->loop = loop;
    resolver->store = store;
    resolver->ledger = ledger;
    pool_init(&resolver->lookups, sizeof(struct lookup), LOOKUPS_MAX);
    ledger_set_limit(ledger, RESOURCE_dns_lookups, LOOKUPS_MAX,
                     max_of(LEAST_SHARE / store->arena.worker_count, 2));
    for (size_t i = 0; i < RESOLVER_SLOTS; i++)
        list_init(&resolver->slots[i].lookups);
}

void resolver_destroy(struct resolver *resolver) {
    pool_destroy(&resolver->lookups);
}

void resolver_forget(struct resolver *resolver) {
    for (size_t i = 0; i < RESOLVER_SLOTS; i++)
        resolver->slots[i].expires = 0;
}

static struct host_name lower_case(struct text name) {
    struct host_name lower = {0};
    put_lower(&(struct builder){.data = lower.string, .capacity = HOST_MAX}, name);
    return lower;
}

static struct name_slot *slot_for(struct resolver *resolver, const struct host_name *name) {
    const struct seed *seed = &resolver->store->arena.header->seed;
    return &resolver->slots[mix_text(seed, text_of(name->string)) % RESOLVER_SLOTS];
}

static struct lookup *lookup_in(const struct name_slot *slot, const struct host_name *name) {
    LIST_EACH(lookup, &slot->lookups, struct lookup, in_slot)
        if (strcmp(lookup->name.string, name->string) == 0)
            return lookup;
    return NULL;
}

/* With no answer, it is refused. */
static void answer_query(struct name_query *query, const struct name_answer *answer) {
    query->answered = true;
    query->is_refused = answer == NULL;
    query->addresses.count = answer != NULL ? answer->count : 0;
    if (answer != NULL)
        memcpy(query->addresses.each, answer->addresses, sizeof query->addresses.each);
    resolver_cancel(query);
}

static void end_lookup(struct lookup *lookup, const struct name_answer *answer) {
    struct resolver *resolver = lookup->resolver;
    LIST_EACH(query, &lookup->queries, struct name_query, link) {
        answer_query(query, answer);
        task_wake(resolver->loop, query->task);
    }
    list_remove(&lookup->in_slot);
    timer_cancel(&lookup->timer);
    charge_close(resolver->ledger, &lookup->charge);
    pool_give(&resolver->lookups, lookup);
}

static enum name_lane lane_of(const struct lookup *lookup) {
    return is_either_over_share(lookup->resolver->ledger, RESOURCE_dns_lookups,
                                lookup->charge.payer)
               ? LANE_OVER_SHARE
               : LANE_USUAL;
}

static void ask(struct lookup *lookup) {
    struct loop *loop = lookup->resolver->loop;
    struct thread_area *area = lookup->resolver->store->area;
    struct name_questions *lane = &area->names.lanes[lane_of(lookup)];
    struct host_name *question = RING_VACANT(&lane->ring, lane->each);
    timer_set(loop, &lookup->timer,
              loop->now + (question != NULL ? ASK_AGAIN : ASK_WHEN_THERE_IS_ROOM));
    if (question == NULL) {
        area->stats.dns_ring_full++;
        return;
    }
    *question = lookup->name;
    ring_produce(&lane->ring);
}

/* One that nobody waits for stays charged for as long as the control plane goes on with it. */
static void review(struct timer *timer) {
    struct lookup *lookup = CONTAINER_OF(timer, struct lookup, timer);
    struct loop *loop = lookup->resolver->loop;
    bool is_awaited = !list_empty(&lookup->queries);
    if (lookup->charge.is_evicted || (!is_awaited && loop->now >= lookup->began + NAME_PATIENCE))
        end_lookup(lookup, NULL);
    else if (is_awaited)
        ask(lookup);
    else
        timer_set(loop, timer, loop->now + ASK_AGAIN);
}

static struct idleness idleness(const struct charge *charge, enum resource_id resource) {
    const struct lookup *lookup = CONTAINER_OF(charge, struct lookup, charge);
    (void)resource;
    return (struct idleness){.lasted = lookup->resolver->loop->now - lookup->began};
}

static void give_way(struct charge *charge, enum resource_id resource) {
    struct lookup *lookup = CONTAINER_OF(charge, struct lookup, charge);
    (void)resource;
    timer_set(lookup->resolver->loop, &lookup->timer, lookup->resolver->loop->now);
}

/* All but its first label, unless that would leave only a top-level domain. */
static struct text zone_of(struct text name) {
    struct text parent = name;
    text_cut(&parent, '.');
    return text_has(parent, ".") ? parent : name;
}

/* NULL if it is refused. */
static struct lookup *begin_lookup(struct resolver *resolver, const struct host_name *name,
                                   struct payer payer) {
    static const struct charge_ops ops = {idleness, give_way};
    if (!fairness_admits(resolver->ledger, RESOURCE_dns_lookups, payer,
                         pool_supply(&resolver->lookups)))
        return NULL;
    struct lookup *lookup = pool_take(&resolver->lookups);
    *lookup = (struct lookup){
        .timer.fire = review, .resolver = resolver, .began = resolver->loop->now, .name = *name};
    list_init(&lookup->queries);
    list_append(&slot_for(resolver, name)->lookups, &lookup->in_slot);
    charge_open(resolver->ledger, &lookup->charge, RESOURCE_dns_lookups, &ops, payer, 1);
    ask(lookup);
    return lookup;
}

static struct lookup *lookup_for(struct resolver *resolver, const struct host_name *name,
                                 struct tenant *client) {
    struct tenants *tenants = &resolver->ledger->tenants;
    struct lookup *lookup = lookup_in(slot_for(resolver, name), name);
    if (lookup != NULL)
        return lookup;
    struct tenant *zone = tenant_named(tenants, TENANT_ZONE, zone_of(text_of(name->string)), 0);
    lookup = begin_lookup(resolver, name, (struct payer){{client, zone}});
    tenant_release(tenants, zone);
    return lookup;
}

bool resolver_find(struct resolver *resolver, struct name_query *query, struct text name,
                   struct tenant *client, struct task *task) {
    if (query->answered || is_linked(&query->link))
        return query->answered;
    if (address_parse(name, &query->addresses.each[0])) {
        query->addresses.count = 1;
        return query->answered = true;
    }
    struct host_name lower = lower_case(name);
    const struct name_slot *slot = slot_for(resolver, &lower);
    bool is_cached =
        resolver->loop->now < slot->expires && strcmp(slot->answer.name.string, lower.string) == 0;
    struct lookup *lookup = is_cached ? NULL : lookup_for(resolver, &lower, client);
    if (lookup == NULL) {
        answer_query(query, is_cached ? &slot->answer : NULL);
        return true;
    }
    query->task = task;
    list_append(&lookup->queries, &query->link);
    return false;
}

void resolver_collect(struct resolver *resolver) {
    struct name_exchange *names = &resolver->store->area->names;
    const struct name_answer *answer;
    while ((answer = RING_OLDEST(&names->answered, names->answers)) != NULL) {
        struct name_slot *slot = slot_for(resolver, &answer->name);
        struct lookup *lookup = lookup_in(slot, &answer->name);
        slot->answer = *answer;
        slot->expires = resolver->loop->now + answer->seconds * SECOND;
        if (lookup != NULL)
            end_lookup(lookup, answer);
        ring_consume(&names->answered, 1);
    }
}
