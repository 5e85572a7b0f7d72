#include "control/multicast/node.h"

#include "cache/base/clock.h"
#include "control/multicast/announce.h"
#include "control/multicast/chain.h"
#include "control/multicast/channel_keys.h"
#include "control/multicast/filter.h"
#include "control/multicast/heard_channels.h"
#include "control/multicast/intake.h"
#include "control/multicast/mobility.h"
#include "control/multicast/pump.h"
#include "control/multicast/pump_channels.h"
#include "control/multicast/remote_nodes.h"
#include "control/multicast/trouble.h"
#include "control/trust/revocations.h"

#define REVIEW_EVERY (250 * MILLISECOND)
#define REVOCATIONS_EVERY (10 * SECOND)
#define CHECKS_PER_SECOND 4000
/* However busy clients keep the link, the allowance is at least multicast.rate over this. */
#define LEAST_SHARE 64

struct endpoint own_endpoint(const struct settings *settings) {
    return endpoint_for_members(settings, &settings->routing.address);
}

static void send_beacon(struct multicast_node *node) {
    const struct settings *settings = node->settings;
    const struct shared_state *shared = node->reclaimer->store.arena.shared;
    struct endpoint own = own_endpoint(settings);
    char room[ANNOUNCED_MAX];
    struct builder out = BUILDER_ON(room);
    struct beacon beacon = {.height = height_of(settings),
                            .is_serving =
                                load_acquire(&shared->dataplane.ready) &&
                                shared->ports[port_with(settings, &own.address)->carrier].up,
                            .filtering = settings->multicast.filter ? IS_FILTER | TAKES_SEALED : 0,
                            .http = to_wire(&own),
                            .parent = node->chain.parent};
    put(&out, BYTES_OF(&beacon));
    put_tuned_ids(&out, &node->filter);
    multicast_announce(node, SAYS_BEACON, built(&out));
    pump_announce(node);
    node->beaconed_at = node->now;
    node->beacon_at = node->now + (beacon.is_serving ? BEACON_EVERY : BEACON_EVERY / 4);
}

static const struct certificate *check(struct multicast_node *node, struct text *bytes) {
    struct stats *stats = multicast_stats(node);
    const struct certificate *sender = NULL;
    enum finding finding =
        bytes->len > sizeof(struct endorsement) && bytes->data[0] == MULTICAST_VERSION &&
                rate_allows(&node->checks, node->now)
            ? notary_check(&node->notary, TO_ANNOUNCE, bytes, &sender, node->wall)
            : FOUND_MALFORMED;
    stats->multicast_malformed += finding == FOUND_MALFORMED;
    stats->multicast_unsigned += is_found_unsigned(finding);
    stats->multicast_replayed += is_found_replayed(finding);
    if (finding == FOUND_UNTIMELY)
        multicast_note_trouble(
            node, "an announcement is over a minute early or late; check the nodes' clocks");
    if (finding == FOUND_STRANGER)
        multicast_note_trouble(
            node, "a node with another operator's identity uses our announcement channel");
    return sender;
}

/* Each filter asks for each key, which is too much for all the others to check. */
static bool is_for_another(const struct multicast_node *node, struct text bytes) {
    struct announcement header;
    uint64_t to;
    return take_bytes(&bytes, &header, sizeof header) &&
           (header.type == SAYS_WANTS_KEY || header.type == SAYS_KEY) &&
           take_bytes(&bytes, &to, sizeof to) && to != multicast_own_id(node);
}

/* False if it is malformed. */
static bool take_announcement(struct multicast_node *node, const struct certificate *sender,
                              struct announcement header, struct text body, uint8_t ttl) {
    const struct remote_node *remote = remote_node_with_id(node, key_id(&sender->key));
    switch (header.type) {
    case SAYS_BEACON:
        return remote_nodes_hear_beacon(node, sender, body, (unsigned)excess(header.ttl, ttl));
    case SAYS_CHANNELS:
    case SAYS_SEALED_CHANNELS:
        return remote == NULL ||
               heard_channels_update(node, remote, header.type == SAYS_SEALED_CHANNELS, body);
    case SAYS_MOVE:
    case SAYS_MOVED:
        return remote == NULL || mobility_hear(node, remote, header.type, body);
    case SAYS_WANTS_KEY:
        return hear_key_request(node, sender, body);
    case SAYS_KEY:
        return hear_key(node, sender, body);
    case SAYS_REVOKED:
        return revocations_hear(node->reclaimer->store.arena.trust, body);
    default:
        return true;
    }
}

void multicast_hear(struct multicast_node *node, struct text bytes, uint8_t ttl) {
    const struct certificate *sender = is_for_another(node, bytes) ? NULL : check(node, &bytes);
    struct announcement header;
    if (sender != NULL && key_id(&sender->key) != multicast_own_id(node))
        multicast_stats(node)->multicast_malformed +=
            !take_bytes(&bytes, &header, sizeof header) ||
            !take_announcement(node, sender, header, bytes, ttl);
}

/* The latest at once, and otherwise some now and then, for nodes that were away. */
static void announce_revocations(struct multicast_node *node) {
    const struct trust_shared *trust = node->reclaimer->store.arena.trust;
    const uint32_t most = ANNOUNCED_MAX / REVOCATION_BYTES, count = trust->revoked_count;
    bool is_news = count != node->revocations_told;
    if (count == 0 || (!is_news && node->now < node->revocations_at))
        return;
    uint32_t first = is_news ? excess(count, most) : randombytes_uniform(count);
    multicast_announce(node, SAYS_REVOKED, revocations_from(trust, first, most));
    node->revocations_told = count;
    node->revocations_at = node->now + REVOCATIONS_EVERY;
}

/* Pushes and cut-throughs get the bandwidth that clients leave, half each if both are in use. */
static void review_allowance(struct multicast_node *node) {
    const struct multicast_settings *settings = &node->settings->multicast;
    const struct arena *arena = &node->reclaimer->store.arena;
    uint64_t bytes = ARENA_STAT(arena, tx_bytes);
    uint64_t for_clients = (uint64_t)((double)(bytes - node->client_bytes) * SECOND /
                                      (double)(node->now - node->reviewed_at));
    node->client_bytes = bytes;
    node->allowance =
        clamp(excess(settings->link, for_clients), settings->rate / LEAST_SHARE, settings->rate);
    uint64_t each = node->allowance / (settings->pump && node->chain.root.port != 0 ? 2 : 1);
    node->transport->pace(node->transport, each, node->now);
    store_relaxed(&arena->shared->cut_through_rate, each / arena->worker_count);
}

static void read_demands(struct multicast_node *node) {
    const struct arena *arena = &node->reclaimer->store.arena;
    for (uint32_t i = 0; i < arena->worker_count; i++) {
        struct demands *demands = &arena_thread_area(arena, i)->demands;
        for (uint32_t left = ring_count(&demands->ring); left > 0; left--) {
            const struct demand *demand = RING_AT(demands->each, demands->ring.consumed);
            if (node->settings->multicast.pump)
                pump_note_demand(node, demand);
            if (node->settings->multicast.filter)
                filter_note_demand(node, demand);
            ring_consume(&demands->ring, 1);
        }
    }
}

void multicast_wake(struct multicast_node *node) {
    node->now = clock_ticks();
    node->wall = clock_wall();
}

bool multicast_tick(struct multicast_node *node, tick_t now, wall_t wall) {
    node->now = now;
    node->wall = wall;
    if (node->transport == NULL)
        return false;
    read_demands(node);
    if (now >= node->reviewed_at + REVIEW_EVERY) {
        remote_nodes_forget_silent(node);
        review_allowance(node);
        pump_review(node);
        filter_review(node);
        chain_review(node);
        mobility_review(node);
        announce_revocations(node);
        node->reviewed_at = now;
    }
    if (now >= node->beacon_at)
        send_beacon(node);
    bool sent = pump_send_some(node), stored = intake_store_some(node);
    return sent || stored;
}

void multicast_start(struct multicast_node *node, struct multicast_transport *transport) {
    node->transport = transport;
    node->notary.credentials = &node->credentials;
    node->checks.per_second = CHECKS_PER_SECOND;
    node->started_at = node->beacon_at = node->reviewed_at = node->now;
    node->client_bytes = ARENA_STAT(&node->reclaimer->store.arena, tx_bytes);
    node->allowance = node->settings->multicast.rate;
    pump_start(node);
    filter_start(node);
    mobility_start(&node->mobility);
}

void multicast_stop(struct multicast_node *node) {
    if (node->transport == NULL)
        return;
    pump_stop(node);
    filter_stop(node);
    mobility_stop(&node->mobility);
    node->transport->destroy(node->transport);
    node->transport = NULL;
    node->remote_count = 0;
    node->chain = (struct chain_of_parents){0};
}
