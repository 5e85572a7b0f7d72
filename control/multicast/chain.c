#include "cache/base/random.h"
#include "control/multicast/station.h"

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

static bool can_be_parent(const struct station *station, const struct colleague *colleague,
                          uint8_t child_height) {
    struct endpoint endpoint = colleague_endpoint(colleague);
    const struct settings *settings = station->settings;
    bool is_reachable = false;
    for (uint32_t i = 0; i < settings->ports.count; i++)
        is_reachable |= port_address_of_family(&settings->ports.each[i],
                                               address_is_ipv4(&endpoint.address)) != NULL;
    return colleague->beacon.is_serving && colleague->beacon.height > child_height &&
           colleague->beacon.height <= HEIGHT_OF_EGRESS && is_reachable && endpoint.port != 0 &&
           address_is_host(&endpoint.address) && port_with(settings, &endpoint.address) == NULL;
}

/* Lower is better. Among equals each child has its own order, which spreads them. */
static uint64_t distance_to(const struct station *station, const struct colleague *colleague) {
    return (uint64_t)colleague->hops << 56 | (uint64_t)colleague->beacon.height << 48 |
           scatter(colleague->id ^ scatter(station_id(station))) >> 16;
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

size_t chain_above(const struct station *station, const struct colleague *above[HEIGHT_OF_EGRESS]) {
    size_t count = 0;
    uint8_t height = height_of(station->settings);
    for (const struct colleague *colleague = colleague_with_id(station, station->chain.parent);
         colleague != NULL && can_be_parent(station, colleague, height);
         colleague = colleague_with_id(station, colleague->beacon.parent)) {
        above[count++] = colleague;
        height = colleague->beacon.height;
    }
    return count;
}

void chain_review(struct station *station) {
    const struct settings *settings = station->settings;
    struct chain_of_parents before = station->chain, *chain = &station->chain;
    const struct colleague *best = NULL, *above[HEIGHT_OF_EGRESS];
    COLLEAGUE_EACH(colleague, station)
        if (can_be_parent(station, colleague, height_of(settings)) &&
            !is_configured(settings, colleague_endpoint(colleague)) &&
            (best == NULL || distance_to(station, colleague) < distance_to(station, best)))
            best = colleague;
    if (best == NULL && height_of(settings) < HEIGHT_OF_EGRESS &&
        station->now - station->started_at < SILENCE_MAX)
        return; /* the one that our predecessor found may yet be heard */
    *chain = (struct chain_of_parents){
        .parent = best != NULL && !has_configured_parent(settings) ? best->id : 0};
    size_t depth = chain_above(station, above);
    if (depth > 0)
        chain->next = colleague_endpoint(above[0]);
    if (depth > 1 && settings->routing.cut_through != 0 && depth >= settings->routing.cut_through)
        chain->root = colleague_endpoint(above[depth - 1]);
    if (chain->parent == before.parent)
        return;
    log_line("routing: %s%s", depth > 0 ? "the parent is " : "there is no parent",
             depth > 0 ? above[0]->certificate.name : "");
    station_beacon_soon(station);
}

void chain_add_to(struct settings *settings, const struct chain_of_parents *chain) {
    if (chain->next.port == 0 || settings->peers.count == PEERS_MAX ||
        is_configured(settings, chain->next))
        return;
    settings->peers.each[settings->peers.count++] =
        (struct peer_settings){chain->next, PEER_PARENT, LOOKUP_NONE, 0, true};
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
