/* Nodes of a community, without their workers, on a simulated network and clock. Node N is
 * at 10.0.0.N:3131, from 1. */
#pragma once

#include "cache/bloom/counting.h"
#include "control/community/node.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#define CLUSTER_NODES_MAX 80
#define LETTERS_IN_FLIGHT_MAX 8192

struct cluster_node {
    struct cluster *cluster;
    struct node node;
    struct node_setup setup;
    struct community_settings settings;
    struct credentials credentials;
    struct stats stats;
    struct arena arena;
    struct counting filter;
    bool is_up;
    unsigned side; /* it reaches only those on the same */
    wall_t clock_error;
};

struct cluster {
    tick_t now;
    struct random random;
    unsigned loss, duplication; /* in a thousand */
    tick_t delay_max;
    struct key_pair authority;
    unsigned count;
    struct cluster_node *each[CLUSTER_NODES_MAX + 1];
    size_t flying;
    struct flight {
        tick_t due;
        unsigned from, to;
        struct datagram datagram;
    } flights[LETTERS_IN_FLIGHT_MAX],
        last[MESSAGE_BYE + 1]; /* the latter of each type that was sent */
};

struct cluster *cluster_create(uint64_t seed);
void cluster_destroy(struct cluster *cluster);
void cluster_advance(struct cluster *cluster, tick_t span);

struct endpoint cluster_address(unsigned number);

/* Not yet started. `first_parent` is a number, or 0. */
struct cluster_node *cluster_add(struct cluster *cluster, enum community_role role, uint16_t rank,
                                 unsigned first_parent);

/* It remembers nothing but its filter. */
void cluster_node_start(struct cluster_node *cluster_node);
void cluster_node_kill(struct cluster_node *cluster_node);

/* Adds so many new keys to its filter. */
void cluster_node_store(struct cluster_node *cluster_node, unsigned count);

bool is_mirrored(const struct cluster_node *child, const struct cluster_node *parent);

/* Of those that are up and on that side: NULL unless all are its members and know each other, and
 * it mirrors each. */
struct cluster_node *sole_parent(const struct cluster *cluster, unsigned side);

/* Fails the test after `limit`. */
struct cluster_node *await_sole_parent(struct cluster *cluster, unsigned side, tick_t limit);
