#include "control/multicast/chain.h"

#include "cache/base/random.h"
#include "control/multicast/announce.h"
#include "control/multicast/node_state.h"
#include "control/multicast/remote_nodes.h"

uint8_t height_of(const struct settings *settings) {
    switch (settings->routing.level) {
    case LEVEL_CLIENT:
        return 0;
    case LEVEL_MIDDLE:
        return (uint8_t)settings->routing.height;
    case LEVEL_EGRESS:
        return HEIGHT_OF_EGRESS;
    default:
        return NO_HEIGHT;
    }
}

static bool can_be_parent(const struct multicast_node *node, const struct remote_node *remote,
                          uint8_t child_height) {
    struct endpoint endpoint = remote_node_endpoint(remote);
    const struct settings *settings = node->settings;
    bool is_reachable = false;
    for (uint32_t i = 0; i < settings->ports.count; i++)
        is_reachable |= port_address_of_family(&settings->ports.each[i],
                                               address_is_ipv4(&endpoint.address)) != NULL;
    return remote->beacon.is_serving && remote->beacon.height > child_height &&
           remote->beacon.height <= HEIGHT_OF_EGRESS && is_reachable && endpoint.port != 0 &&
           address_is_host(&endpoint.address) && port_with(settings, &endpoint.address) == NULL;
}

/* Lower is better. Each child breaks ties differently, which spreads children over the parents. */
static uint64_t distance_to(const struct multicast_node *node, const struct remote_node *remote) {
    return (uint64_t)remote->hops << 56 | (uint64_t)remote->beacon.height << 48 |
           scatter(remote->id ^ scatter(multicast_own_id(node))) >> 16;
}

/* Workers tell peers apart by address and port, so one cannot be both sibling and parent. */
static bool is_configured(const struct settings *settings, struct endpoint endpoint) {
    for (uint32_t i = 0; i < settings->peers.count; i++)
        if (endpoint_equal(&settings->peers.each[i].address, &endpoint))
            return true;
    return false;
}

static bool has_configured_parent(const struct settings *settings) {
    for (uint32_t i = 0; i < settings->peers.count; i++)
        if (settings->peers.each[i].type == PEER_PARENT)
            return true;
    return settings->peers.count == PEERS_MAX;
}

size_t chain_above(const struct multicast_node *node,
                   const struct remote_node *above[HEIGHT_OF_EGRESS]) {
    size_t count = 0;
    uint8_t height = height_of(node->settings);
    for (const struct remote_node *remote = remote_node_with_id(node, node->chain.parent);
         remote != NULL && can_be_parent(node, remote, height);
         remote = remote_node_with_id(node, remote->beacon.parent)) {
        above[count++] = remote;
        height = remote->beacon.height;
    }
    return count;
}

void chain_review(struct multicast_node *node) {
    const struct settings *settings = node->settings;
    struct chain_of_parents before = node->chain, *chain = &node->chain;
    const struct remote_node *best = NULL, *above[HEIGHT_OF_EGRESS];
    REMOTE_NODE_EACH(remote, node)
        if (can_be_parent(node, remote, height_of(settings)) &&
            !is_configured(settings, remote_node_endpoint(remote)) &&
            (best == NULL || distance_to(node, remote) < distance_to(node, best)))
            best = remote;
    if (best == NULL && height_of(settings) < HEIGHT_OF_EGRESS &&
        node->now - node->started_at < SILENCE_MAX)
        return; /* we may yet hear the previous control plane's parent */
    *chain = (struct chain_of_parents){
        .parent = best != NULL && !has_configured_parent(settings) ? best->id : 0};
    size_t depth = chain_above(node, above);
    if (depth > 0)
        chain->next = remote_node_endpoint(above[0]);
    if (depth > 1 && settings->routing.cut_through != 0 && depth >= settings->routing.cut_through)
        chain->root = remote_node_endpoint(above[depth - 1]);
    if (chain->parent == before.parent)
        return;
    log_line("routing: %s%s", depth > 0 ? "the parent is " : "there is no parent",
             depth > 0 ? above[0]->certificate.name : "");
    multicast_beacon_soon(node);
}

void chain_add_to(struct settings *settings, const struct chain_of_parents *chain) {
    if (chain->next.port == 0 || settings->peers.count == PEERS_MAX ||
        is_configured(settings, chain->next))
        return;
    settings->peers.each[settings->peers.count++] =
        (struct peer_settings){chain->next, PEER_PARENT, LOOKUP_NONE, .is_found = true};
    settings->routing.root = chain->root;
}

struct chain_of_parents chain_take_from(struct settings *settings) {
    struct peer_settings *last = &settings->peers.each[excess(settings->peers.count, 1)];
    if (!last->is_found)
        return (struct chain_of_parents){0};
    struct chain_of_parents chain = {.next = last->address, .root = settings->routing.root};
    memset(last, 0, sizeof *last);
    memset(&settings->routing.root, 0, sizeof settings->routing.root);
    settings->peers.count--;
    return chain;
}
