#include "dataplane/net/neighbour.h"

#include "dataplane/net/arp.h"
#include "dataplane/net/discovery.h"

#define TRUSTED_FOR (30 * SECOND)
#define FAILURE_REMEMBERED_FOR SECOND
/* Probes go at 0, 0.1, 0.3, 0.7 and 1.5 s, and the last is given until 3.1 s. */
#define FIRST_PROBE_WAIT (100 * MILLISECOND)
#define PROBES_MAX 5

void neighbours_init(struct neighbours *table) {
    pool_init(&table->pool, sizeof(struct neighbour), NEIGHBOURS_MAX);
    list_init(&table->unused);
    memset(table->buckets, 0, sizeof table->buckets);
}

void neighbours_destroy(struct neighbours *table) {
    pool_destroy(&table->pool);
}

/* Where the entry is linked, or would be. */
static struct neighbour **place_of(struct interface *interface, const struct address *address) {
    struct net *net = interface->net;
    uint64_t hash = address_hash(net, address);
    struct neighbour **place = &net->neighbours.buckets[hash % NEIGHBOUR_BUCKETS];
    while (*place != NULL &&
           ((*place)->interface != interface || !address_equal(&(*place)->address, address)))
        place = &(*place)->next_in_bucket;
    return place;
}

static void settle(struct neighbour *neighbour, enum neighbour_state state, tick_t for_how_long) {
    struct net *net = neighbour->interface->net;
    neighbour->state = state;
    neighbour->probes = 0;
    neighbour->trusted_until = net->loop->now + for_how_long;
    timer_cancel(&neighbour->probe);
    list_splice(&net->unblocked, &neighbour->waiters);
}

static void probe(struct timer *timer) {
    struct neighbour *neighbour = CONTAINER_OF(timer, struct neighbour, probe);
    struct net *net = neighbour->interface->net;
    if (neighbour->probes == PROBES_MAX) {
        net->stats->neighbour_failures++;
        settle(neighbour, NEIGHBOUR_FAILED, FAILURE_REMEMBERED_FOR);
        return;
    }
    (address_is_ipv4(&neighbour->address) ? arp_request : discovery_solicit)(neighbour->interface,
                                                                             &neighbour->address);
    timer_set(net->loop, timer, net->loop->now + (FIRST_PROBE_WAIT << neighbour->probes++));
}

static void recycle_oldest(struct neighbours *table) {
    struct neighbour *oldest = LIST_HEAD_ITEM(&table->unused, struct neighbour, unused);
    if (oldest == NULL)
        return;
    *place_of(oldest->interface, &oldest->address) = oldest->next_in_bucket;
    list_remove(&oldest->unused);
    timer_cancel(&oldest->probe);
    pool_give(&table->pool, oldest);
}

static struct neighbour *create(struct interface *interface, const struct address *address) {
    struct neighbours *table = &interface->net->neighbours;
    if (pool_available(&table->pool) == 0)
        recycle_oldest(table);
    struct neighbour *neighbour = pool_take(&table->pool);
    if (neighbour == NULL) {
        interface->net->stats->neighbour_table_full++;
        return NULL;
    }
    *neighbour =
        (struct neighbour){.interface = interface, .address = *address, .probe.fire = probe};
    list_init(&neighbour->waiters);
    list_append(&table->unused, &neighbour->unused);
    *place_of(interface, address) = neighbour;
    return neighbour;
}

struct neighbour *neighbour_get(struct interface *interface, const struct address *address) {
    struct neighbour *neighbour = *place_of(interface, address);
    if (neighbour == NULL && (neighbour = create(interface, address)) == NULL)
        return NULL;
    neighbour->users++;
    list_remove(&neighbour->unused);
    return neighbour;
}

void neighbour_put(struct neighbour *neighbour) {
    if (--neighbour->users == 0)
        list_append(&neighbour->interface->net->neighbours.unused, &neighbour->unused);
}

void neighbour_solicit(struct neighbour *neighbour) {
    if (neighbour->probes > 0 || neighbour->interface->net->loop->now < neighbour->trusted_until)
        return;
    if (neighbour->state == NEIGHBOUR_FAILED)
        neighbour->state = NEIGHBOUR_UNKNOWN;
    probe(&neighbour->probe);
}

void neighbour_learn(struct interface *interface, const struct address *address, struct mac mac,
                     bool for_us) {
    struct neighbour *neighbour = *place_of(interface, address);
    if (neighbour == NULL && (!for_us || (neighbour = create(interface, address)) == NULL))
        return;
    neighbour->mac = mac;
    settle(neighbour, NEIGHBOUR_KNOWN, TRUSTED_FOR);
}

bool neighbour_differs(struct interface *interface, const struct address *address, struct mac mac) {
    const struct neighbour *neighbour = *place_of(interface, address);
    return neighbour != NULL && neighbour->state == NEIGHBOUR_KNOWN &&
           !mac_equal(&neighbour->mac, &mac);
}
