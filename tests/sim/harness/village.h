/* Nodes of a community, without their workers, on a simulated network and clock. Node N is
 * at 10.0.0.N:3131, from 1. */
#pragma once

#include "cache/bloom/counting.h"
#include "control/community/node.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#define VILLAGERS_MAX 80
#define LETTERS_IN_FLIGHT_MAX 8192

struct villager {
    struct village *village;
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

struct village {
    tick_t now;
    struct random random;
    unsigned loss, duplication; /* in a thousand */
    tick_t delay_max;
    struct key_pair authority;
    unsigned count;
    struct villager *each[VILLAGERS_MAX + 1];
    size_t flying;
    struct flight {
        tick_t due;
        unsigned from, to;
        struct datagram datagram;
    } flights[LETTERS_IN_FLIGHT_MAX],
        last[MESSAGE_BYE + 1]; /* the latter of each type that was sent */
};

struct village *village_create(uint64_t seed);
void village_destroy(struct village *village);
void village_advance(struct village *village, tick_t span);

struct endpoint village_address(unsigned number);

/* Not yet started. `first_parent` is a number, or 0. */
struct villager *village_add(struct village *village, enum community_role role, uint16_t rank,
                             unsigned first_parent);

/* It remembers nothing but its filter. */
void villager_start(struct villager *villager);
void villager_kill(struct villager *villager);

/* Adds so many new keys to its filter. */
void villager_store(struct villager *villager, unsigned count);

bool is_mirrored(const struct villager *child, const struct villager *parent);

/* Of those that are up and on that side: NULL unless all are its members and know each other, and
 * it mirrors each. */
struct villager *sole_parent(const struct village *village, unsigned side);

/* Fails the test after `limit`. */
struct villager *await_sole_parent(struct village *village, unsigned side, tick_t limit);
