/* Joining, pushing, taking over and merging, between control planes. */
#include "cache/base/pool.h"
#include "tests/sim/harness/village.h"

#define PROMISED (10 * SECOND)

/* Node 1 is the parent, and child N has rank N. */
static struct village *found(uint64_t seed, unsigned children) {
    struct village *village = village_create(seed);
    villager_start(village_add(village, ROLE_PARENT, 1, 0));
    for (unsigned number = 2; number <= children + 1; number++) {
        villager_start(village_add(village, ROLE_CHILD, (uint16_t)number, 1));
        villager_store(village->each[number], 500);
    }
    EXPECT(await_sole_parent(village, 0, SECOND) == village->each[1]);
    return village;
}

static uint64_t drops_at(const struct villager *villager) {
    return villager->stats.community_unsigned + villager->stats.community_replayed +
           villager->stats.community_malformed;
}

TEST(a_child_pushes_after_beta_changes_or_the_time_limit) {
    struct village *village = found(1, 2);
    struct villager *parent = village->each[1], *child = village->each[2];
    child->settings.push_after = 5 * SECOND;
    villager_store(child, USUAL_BETA - 1);
    village_advance(village, SECOND);
    EXPECT(!is_mirrored(child, parent));
    villager_store(child, 1);
    village_advance(village, 20 * MILLISECOND);
    EXPECT(is_mirrored(child, parent));
    villager_store(child, 1);
    village_advance(village, 4900 * MILLISECOND);
    EXPECT(!is_mirrored(child, parent));
    village_advance(village, 200 * MILLISECOND);
    EXPECT(is_mirrored(child, parent));
    EXPECT_EQ(drops_at(parent) + drops_at(child), 0);
    village_destroy(village);
}

TEST(the_parent_pulls_after_alpha_false_hits) {
    struct village *village = found(1, 2);
    struct villager *parent = village->each[1], *child = village->each[2];
    uint64_t *false_hits = &parent->arena.board->community.false_hits[child->node.seating.own_seat];
    child->settings.push_after = 3600 * SECOND;
    for (uint64_t pulls = 1; pulls <= 2; pulls++) {
        villager_store(child, 1);
        *false_hits += USUAL_ALPHA - 1;
        village_advance(village, SECOND);
        EXPECT(!is_mirrored(child, parent));
        ++*false_hits;
        village_advance(village, 30 * MILLISECOND);
        EXPECT(is_mirrored(child, parent) && parent->stats.community_pulls == pulls);
    }
    village_destroy(village);
}

TEST(the_best_ranked_takes_over_and_gives_way_when_the_parent_is_back) {
    struct village *village = found(2, 70);
    villager_kill(village->each[1]);
    EXPECT(await_sole_parent(village, 0, PROMISED) == village->each[71]);
    for (unsigned number = 2; number <= 71; number++)
        EXPECT_EQ(village->each[number]->stats.community_joins, 2);
    villager_start(village->each[1]);
    EXPECT(await_sole_parent(village, 0, PROMISED) == village->each[1]);
    village_destroy(village);
}

TEST(nobody_takes_over_who_is_unwilling_or_has_never_been_a_member) {
    struct village *village = village_create(3);
    struct villager *parent = village_add(village, ROLE_PARENT, 1, 0);
    struct villager *unwilling = village_add(village, ROLE_CHILD, 0, 1),
                    *early = village_add(village, ROLE_CHILD, 9, 1);
    villager_start(early);
    village_advance(village, PROMISED);
    EXPECT(early->node.parent == NULL);
    EXPECT_WITHIN(text_of(early->node.post.trouble.message), "no parent answers at 10.0.0.1:3131");
    villager_kill(early);
    villager_start(parent);
    villager_start(unwilling);
    await_sole_parent(village, 0, SECOND);
    villager_kill(parent);
    village_advance(village, PROMISED);
    EXPECT(unwilling->node.parent == NULL && !unwilling->node.seating.joined);
    village_destroy(village);
}

TEST(a_child_that_restarts_is_found_by_a_parent_that_it_has_never_heard_of) {
    struct village *village = found(4, 3);
    villager_kill(village->each[1]);
    await_sole_parent(village, 0, PROMISED);
    node_stop(&village->each[2]->node, false);
    villager_kill(village->each[2]);
    await_sole_parent(village, 0, 100 * MILLISECOND);
    village_advance(village, 300 * SECOND);
    villager_start(village->each[2]);
    EXPECT(await_sole_parent(village, 0, PROMISED) == village->each[4]);
    village_destroy(village);
}

TEST(a_node_that_waits_is_invited_and_one_that_has_left_is_forgotten) {
    struct village *village = found(5, 1);
    struct villager *parent = village->each[1], *guest = village_add(village, ROLE_CHILD, 1, 0);
    const struct endpoint address = village_address(3);
    villager_start(guest);
    village_advance(village, PROMISED);
    EXPECT_EQ(guest->stats.community_messages, 0);
    node_invite(&parent->node, &address);
    await_sole_parent(village, 0, SECOND);
    node_stop(&guest->node, true);
    villager_kill(guest);
    await_sole_parent(village, 0, 100 * MILLISECOND);
    villager_start(guest);
    villager_kill(parent);
    village_advance(village, 2 * PROMISED);
    EXPECT(village->each[2]->node.parent != NULL && !guest->node.child.joined);
    village_destroy(village);
}

TEST(strangers_are_counted_and_the_cause_is_told) {
    static const char *const causes[] = {"not from our operator", "another community.name", "clock",
                                         "revoked"};
    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        struct village *village = found(6, 1);
        struct villager *parent = village->each[1];
        village->authority = key_pair_from(&(struct key_seed){{i == 0 ? 2 : 1}});
        struct villager *stranger = village_add(village, ROLE_PARENT, 9, 1);
        stranger->setup.community[0] = i == 1 ? 'x' : 'd';
        stranger->clock_error = i == 2 ? -61000 : 0;
        struct certificates revoked = {&stranger->credentials.identity.certificate, i == 3, 1};
        parent->credentials.revoked = revoked;
        villager_start(stranger);
        village_advance(village, 3 * SECOND);
        EXPECT(parent->node.parent != NULL && parent->node.child.member_count == 2);
        EXPECT_EQ(i == 2 ? parent->stats.community_replayed : parent->stats.community_unsigned,
                  stranger->stats.community_messages);
        EXPECT_WITHIN(text_of(parent->node.post.trouble.message), causes[i]);
        parent->credentials.revoked = (struct certificates){0};
        village_destroy(village);
    }
}

TEST(a_node_is_let_in_as_soon_as_its_clock_is_put_right) {
    struct village *village = found(6, 1);
    struct villager *fast = village_add(village, ROLE_CHILD, 1, 1);
    fast->clock_error = 3600000;
    villager_start(fast);
    village_advance(village, 2 * SECOND);
    EXPECT(!fast->node.child.joined);
    fast->clock_error = 0;
    await_sole_parent(village, 0, SECOND);
    village_destroy(village);
}

static void revoke_at(struct villager *villager, const struct villager *revoked) {
    struct certificates *list = &villager->credentials.revoked;
    MAKE_ROOM(list->each, list->capacity, list->count + 1);
    list->each[list->count++] = revoked->credentials.identity.certificate;
    node_start(&villager->node, &villager->setup);
}

TEST(a_revoked_child_is_expelled_and_a_revoked_parent_is_left) {
    struct village *village = found(7, 3);
    struct villager **each = village->each;
    for (unsigned number = 1; number <= 3; number++)
        revoke_at(each[number], each[4]);
    village_advance(village, PROMISED);
    EXPECT(each[1]->node.child.member_count == 3 && each[4]->node.child.member_count <= 1);
    revoke_at(each[2], each[1]);
    revoke_at(each[3], each[1]);
    village_advance(village, PROMISED);
    EXPECT(each[3]->node.parent != NULL && each[3]->node.child.member_count == 2);
    village_destroy(village);
}

TEST(each_message_is_dropped_if_it_is_repeated_altered_or_cut) {
    struct village *village = found(8, 2);
    villager_kill(village->each[1]);
    struct villager *parent = await_sole_parent(village, 0, PROMISED);
    for (unsigned type = MESSAGE_JOIN; type < MESSAGE_BYE;
         type = type == MESSAGE_INVITE ? MESSAGE_BEAT : type + 1) {
        village_advance(village, 5 * MILLISECOND);
        struct flight flight = village->last[type];
        struct villager *receiver = village->each[flight.to == 1 ? 2 : flight.to];
        const struct endpoint from = village_address(flight.from);
        const struct text bytes = {flight.datagram.bytes, flight.datagram.len};
        EXPECT(bytes.len > 0);
        node_receive(&receiver->node, &from,
                     bytes); /* in case it was for another, or still on its way */
        uint64_t replayed = receiver->stats.community_replayed, drops = drops_at(receiver);
        node_receive(&receiver->node, &from, bytes);
        for (size_t at = 0; at < bytes.len; at++) {
            node_receive(&receiver->node, &from, text_first(bytes, at));
            flight.datagram.bytes[at] ^= 4;
            node_receive(&receiver->node, &from, bytes);
            flight.datagram.bytes[at] ^= 4;
        }
        EXPECT_EQ(receiver->stats.community_replayed, replayed + 1);
        EXPECT_EQ(drops_at(receiver), drops + 1 + 2 * bytes.len);
    }
    EXPECT(await_sole_parent(village, 0, SECOND) == parent);
    village_destroy(village);
}

TEST(a_join_replayed_to_a_parent_that_has_forgotten_it_takes_no_seat) {
    struct village *village = found(9, 1);
    const struct flight join = village->last[MESSAGE_JOIN];
    const struct endpoint from = village_address(2);
    villager_kill(village->each[2]);
    villager_kill(village->each[1]);
    villager_start(village->each[1]);
    node_receive(&village->each[1]->node, &from,
                 (struct text){join.datagram.bytes, join.datagram.len});
    EXPECT_EQ(village->each[1]->node.parent->seats[1].state, SEAT_OFFERED);
    await_sole_parent(village, 0, 200 * MILLISECOND);
    village_advance(village, 4 * SECOND);
    EXPECT_EQ(village->each[1]->node.parent->seats[1].state, SEAT_FREE);
    village_destroy(village);
}

static void partition_and_heal(struct village *village, tick_t limit) {
    bool has_willing[2] = {0};
    for (unsigned number = 1; number <= village->count; number++) {
        struct villager *villager = village->each[number];
        villager->side = random_chance(&village->random, 500);
        has_willing[villager->side] |= villager->is_up && is_willing(villager->setup.candidacy);
    }
    village_advance(village, limit);
    for (unsigned side = 0; side < 2; side++)
        EXPECT(!has_willing[side] ||
               await_sole_parent(village, side, village->loss > 0 ? limit : 0));
    village_advance(village, random_below(&village->random, 100) * SECOND);
    for (unsigned number = 1; number <= village->count; number++)
        village->each[number]->side = 0;
}

static void upset(struct village *village, tick_t limit) {
    struct villager *one = random_chance(&village->random, 500)
                               ? sole_parent(village, 0)
                               : village->each[1 + random_below(&village->random, village->count)];
    uint64_t what = random_below(&village->random, 4);
    villager_store(one, 100);
    if (what == 0) {
        partition_and_heal(village, limit);
    } else if (!one->is_up || what == 1) {
        villager_kill(one);
        village_advance(village, random_below(&village->random, 6000) * MILLISECOND);
        villager_start(one);
    } else if (one != village->each[2] &&
               one != village->each[3]) { /* so that two are always willing */
        if (what == 2)
            node_stop(&one->node, false);
        villager_kill(one);
    }
}

TEST(after_any_crash_or_partition_there_is_one_parent_within_ten_seconds) {
    for (uint64_t seed = 1; seed <= 40; seed++) {
        struct village *village = village_create(seed);
        bool is_rough = seed % 4 == 0;
        tick_t limit = is_rough ? 3 * PROMISED : PROMISED;
        print_message("seed %lu\n", seed);
        village->loss = village->duplication = is_rough ? 100 : 0;
        village->delay_max = random_below(&village->random, 40) * MILLISECOND;
        villager_start(village_add(village, ROLE_PARENT, 1, 0));
        for (uint64_t left = 2 + random_below(&village->random, 6); left > 0; left--)
            villager_start(village_add(
                village, ROLE_CHILD,
                (uint16_t)(random_below(&village->random, 3) + (village->count < 3)), 1));
        await_sole_parent(village, 0, limit);
        for (unsigned round = 0; round < 8; round++) {
            upset(village, limit);
            struct villager *parent = await_sole_parent(village, 0, limit);
            village_advance(village, PROMISED);
            EXPECT(is_rough || sole_parent(village, 0) == parent);
            await_sole_parent(village, 0, limit);
        }
        village_destroy(village);
    }
}
