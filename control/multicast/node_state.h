/* The state that the files of a multicast node share. node.h is the interface for everyone else. */
#pragma once

#include "cache/base/rate.h"
#include "control/multicast/chain.h"
#include "control/multicast/filter.h"
#include "control/multicast/messages.h"
#include "control/multicast/mobility.h"
#include "control/multicast/prefixes.h"
#include "control/multicast/pump.h"
#include "control/multicast/remote_nodes.h"
#include "control/replacement/reclaimer.h"
#include "control/trust/notary.h"

struct multicast_node {
    struct reclaimer *reclaimer;
    const struct settings *settings;       /* the running ones */
    struct multicast_transport *transport; /* NULL while multicast is off */
    struct credentials credentials;
    struct notary notary;
    struct rate checks;
    tick_t now, started_at, beacon_at, beaconed_at, reviewed_at;
    wall_t wall;
    uint32_t revocations_told;
    tick_t revocations_at;
    struct error trouble;
    tick_t trouble_at;

    uint64_t allowance; /* bytes a second, for pushes and cut-throughs together */
    uint64_t client_bytes;

    size_t remote_count;
    struct remote_node remotes[NODES_MAX];
    struct pumping pump;
    struct filter filter;
    struct mobility mobility;
    struct chain_of_parents chain;
};

static inline struct stats *multicast_stats(const struct multicast_node *node) {
    return &node->reclaimer->store.area->stats;
}

static inline uint64_t multicast_own_id(const struct multicast_node *node) {
    return credentials_id(&node->credentials);
}

/* A node's id in NORM, which allows neither 0 nor all ones. */
static inline uint32_t sender_number(uint64_t id) {
    return 1 + (uint32_t)(id % INT32_MAX);
}
