/* Joining, pushing, taking over and merging, between control planes. */
#include "cache/base/pool.h"
#include "tests/sim/harness/cluster.h"

#define PROMISED (10 * SECOND)

/* Node 1 is the parent, and child N has rank N. */
static struct cluster *found(uint64_t seed, unsigned children) {
    struct cluster *cluster = cluster_create(seed);
    cluster_node_start(cluster_add(cluster, ROLE_PARENT, 1, 0));
    for (unsigned number = 2; number <= children + 1; number++) {
        cluster_node_start(cluster_add(cluster, ROLE_CHILD, (uint16_t)number, 1));
        cluster_node_store(cluster->each[number], 500);
    }
    EXPECT(await_sole_parent(cluster, 0, SECOND) == cluster->each[1]);
    return cluster;
}

static uint64_t drops_at(const struct cluster_node *cluster_node) {
    return cluster_node->stats.community_unsigned + cluster_node->stats.community_replayed +
           cluster_node->stats.community_malformed;
}

TEST(a_child_pushes_after_beta_changes_or_the_time_limit) {
    struct cluster *cluster = found(1, 2);
    struct cluster_node *parent = cluster->each[1], *child = cluster->each[2];
    child->settings.push_after = 5 * SECOND;
    cluster_node_store(child, USUAL_BETA - 1);
    cluster_advance(cluster, SECOND);
    EXPECT(!is_mirrored(child, parent));
    cluster_node_store(child, 1);
    cluster_advance(cluster, 20 * MILLISECOND);
    EXPECT(is_mirrored(child, parent));
    cluster_node_store(child, 1);
    cluster_advance(cluster, 4900 * MILLISECOND);
    EXPECT(!is_mirrored(child, parent));
    cluster_advance(cluster, 200 * MILLISECOND);
    EXPECT(is_mirrored(child, parent));
    EXPECT_EQ(drops_at(parent) + drops_at(child), 0);
    cluster_destroy(cluster);
}

TEST(the_parent_pulls_after_alpha_false_hits) {
    struct cluster *cluster = found(1, 2);
    struct cluster_node *parent = cluster->each[1], *child = cluster->each[2];
    uint64_t *false_hits =
        &parent->arena.shared->community.false_hits[child->node.member_table.own_slot];
    child->settings.push_after = 3600 * SECOND;
    for (uint64_t pulls = 1; pulls <= 2; pulls++) {
        cluster_node_store(child, 1);
        *false_hits += USUAL_ALPHA - 1;
        cluster_advance(cluster, SECOND);
        EXPECT(!is_mirrored(child, parent));
        ++*false_hits;
        cluster_advance(cluster, 30 * MILLISECOND);
        EXPECT(is_mirrored(child, parent) && parent->stats.community_pulls == pulls);
    }
    cluster_destroy(cluster);
}

TEST(the_best_ranked_takes_over_and_gives_way_when_the_parent_is_back) {
    struct cluster *cluster = found(2, 70);
    cluster_node_kill(cluster->each[1]);
    EXPECT(await_sole_parent(cluster, 0, PROMISED) == cluster->each[71]);
    for (unsigned number = 2; number <= 71; number++)
        EXPECT_EQ(cluster->each[number]->stats.community_joins, 2);
    cluster_node_start(cluster->each[1]);
    EXPECT(await_sole_parent(cluster, 0, PROMISED) == cluster->each[1]);
    cluster_destroy(cluster);
}

TEST(nobody_takes_over_who_is_unwilling_or_has_never_been_a_member) {
    struct cluster *cluster = cluster_create(3);
    struct cluster_node *parent = cluster_add(cluster, ROLE_PARENT, 1, 0);
    struct cluster_node *unwilling = cluster_add(cluster, ROLE_CHILD, 0, 1),
                        *early = cluster_add(cluster, ROLE_CHILD, 9, 1);
    cluster_node_start(early);
    cluster_advance(cluster, PROMISED);
    EXPECT(early->node.parent == NULL);
    EXPECT_WITHIN(text_of(early->node.post.trouble.message), "no parent answers at 10.0.0.1:3131");
    cluster_node_kill(early);
    cluster_node_start(parent);
    cluster_node_start(unwilling);
    await_sole_parent(cluster, 0, SECOND);
    cluster_node_kill(parent);
    cluster_advance(cluster, PROMISED);
    EXPECT(unwilling->node.parent == NULL && !unwilling->node.member_table.joined);
    cluster_destroy(cluster);
}

TEST(a_child_that_restarts_is_found_by_a_parent_that_it_has_never_heard_of) {
    struct cluster *cluster = found(4, 3);
    cluster_node_kill(cluster->each[1]);
    await_sole_parent(cluster, 0, PROMISED);
    node_stop(&cluster->each[2]->node, false);
    cluster_node_kill(cluster->each[2]);
    await_sole_parent(cluster, 0, 100 * MILLISECOND);
    cluster_advance(cluster, 300 * SECOND);
    cluster_node_start(cluster->each[2]);
    EXPECT(await_sole_parent(cluster, 0, PROMISED) == cluster->each[4]);
    cluster_destroy(cluster);
}

TEST(a_node_that_waits_is_invited_and_one_that_has_left_is_forgotten) {
    struct cluster *cluster = found(5, 1);
    struct cluster_node *parent = cluster->each[1], *guest = cluster_add(cluster, ROLE_CHILD, 1, 0);
    const struct endpoint address = cluster_address(3);
    cluster_node_start(guest);
    cluster_advance(cluster, PROMISED);
    EXPECT_EQ(guest->stats.community_messages, 0);
    node_invite(&parent->node, &address);
    await_sole_parent(cluster, 0, SECOND);
    node_stop(&guest->node, true);
    cluster_node_kill(guest);
    await_sole_parent(cluster, 0, 100 * MILLISECOND);
    cluster_node_start(guest);
    cluster_node_kill(parent);
    cluster_advance(cluster, 2 * PROMISED);
    EXPECT(cluster->each[2]->node.parent != NULL && !guest->node.child.joined);
    cluster_destroy(cluster);
}

TEST(strangers_are_counted_and_the_cause_is_told) {
    static const char *const causes[] = {"not from our operator", "another community.name", "clock",
                                         "revoked"};
    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        struct cluster *cluster = found(6, 1);
        struct cluster_node *parent = cluster->each[1];
        cluster->authority = key_pair_from(&(struct key_seed){{i == 0 ? 2 : 1}});
        struct cluster_node *stranger = cluster_add(cluster, ROLE_PARENT, 9, 1);
        stranger->setup.community[0] = i == 1 ? 'x' : 'd';
        stranger->clock_error = i == 2 ? -61000 : 0;
        struct certificates revoked = {&stranger->credentials.identity.certificate, i == 3, 1};
        parent->credentials.revoked = revoked;
        cluster_node_start(stranger);
        cluster_advance(cluster, 3 * SECOND);
        EXPECT(parent->node.parent != NULL && parent->node.child.member_count == 2);
        EXPECT_EQ(i == 2 ? parent->stats.community_replayed : parent->stats.community_unsigned,
                  stranger->stats.community_messages);
        EXPECT_WITHIN(text_of(parent->node.post.trouble.message), causes[i]);
        parent->credentials.revoked = (struct certificates){0};
        cluster_destroy(cluster);
    }
}

TEST(a_node_is_let_in_as_soon_as_its_clock_is_put_right) {
    struct cluster *cluster = found(6, 1);
    struct cluster_node *fast = cluster_add(cluster, ROLE_CHILD, 1, 1);
    fast->clock_error = 3600000;
    cluster_node_start(fast);
    cluster_advance(cluster, 2 * SECOND);
    EXPECT(!fast->node.child.joined);
    fast->clock_error = 0;
    await_sole_parent(cluster, 0, SECOND);
    cluster_destroy(cluster);
}

static void revoke_at(struct cluster_node *cluster_node, const struct cluster_node *revoked) {
    struct certificates *list = &cluster_node->credentials.revoked;
    MAKE_ROOM(list->each, list->capacity, list->count + 1);
    list->each[list->count++] = revoked->credentials.identity.certificate;
    node_start(&cluster_node->node, &cluster_node->setup);
}

TEST(a_revoked_child_is_expelled_and_a_revoked_parent_is_left) {
    struct cluster *cluster = found(7, 3);
    struct cluster_node **each = cluster->each;
    for (unsigned number = 1; number <= 3; number++)
        revoke_at(each[number], each[4]);
    cluster_advance(cluster, PROMISED);
    EXPECT(each[1]->node.child.member_count == 3 && each[4]->node.child.member_count <= 1);
    revoke_at(each[2], each[1]);
    revoke_at(each[3], each[1]);
    cluster_advance(cluster, PROMISED);
    EXPECT(each[3]->node.parent != NULL && each[3]->node.child.member_count == 2);
    cluster_destroy(cluster);
}

TEST(each_message_is_dropped_if_it_is_repeated_altered_or_cut) {
    struct cluster *cluster = found(8, 2);
    cluster_node_kill(cluster->each[1]);
    struct cluster_node *parent = await_sole_parent(cluster, 0, PROMISED);
    for (unsigned type = MESSAGE_JOIN; type < MESSAGE_BYE;
         type = type == MESSAGE_INVITE ? MESSAGE_BEAT : type + 1) {
        cluster_advance(cluster, 5 * MILLISECOND);
        struct flight flight = cluster->last[type];
        struct cluster_node *receiver = cluster->each[flight.to == 1 ? 2 : flight.to];
        const struct endpoint from = cluster_address(flight.from);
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
    EXPECT(await_sole_parent(cluster, 0, SECOND) == parent);
    cluster_destroy(cluster);
}

TEST(a_join_replayed_to_a_parent_that_has_forgotten_it_takes_no_slot) {
    struct cluster *cluster = found(9, 1);
    const struct flight join = cluster->last[MESSAGE_JOIN];
    const struct endpoint from = cluster_address(2);
    cluster_node_kill(cluster->each[2]);
    cluster_node_kill(cluster->each[1]);
    cluster_node_start(cluster->each[1]);
    node_receive(&cluster->each[1]->node, &from,
                 (struct text){join.datagram.bytes, join.datagram.len});
    EXPECT_EQ(cluster->each[1]->node.parent->slots[1].state, SLOT_OFFERED);
    await_sole_parent(cluster, 0, 200 * MILLISECOND);
    cluster_advance(cluster, 4 * SECOND);
    EXPECT_EQ(cluster->each[1]->node.parent->slots[1].state, SLOT_FREE);
    cluster_destroy(cluster);
}

static void partition_and_heal(struct cluster *cluster, tick_t limit) {
    bool has_willing[2] = {0};
    for (unsigned number = 1; number <= cluster->count; number++) {
        struct cluster_node *cluster_node = cluster->each[number];
        cluster_node->side = random_chance(&cluster->random, 500);
        has_willing[cluster_node->side] |=
            cluster_node->is_up && is_willing(cluster_node->setup.candidacy);
    }
    cluster_advance(cluster, limit);
    for (unsigned side = 0; side < 2; side++)
        EXPECT(!has_willing[side] ||
               await_sole_parent(cluster, side, cluster->loss > 0 ? limit : 0));
    cluster_advance(cluster, random_below(&cluster->random, 100) * SECOND);
    for (unsigned number = 1; number <= cluster->count; number++)
        cluster->each[number]->side = 0;
}

static void upset(struct cluster *cluster, tick_t limit) {
    struct cluster_node *one =
        random_chance(&cluster->random, 500)
            ? sole_parent(cluster, 0)
            : cluster->each[1 + random_below(&cluster->random, cluster->count)];
    uint64_t what = random_below(&cluster->random, 4);
    cluster_node_store(one, 100);
    if (what == 0) {
        partition_and_heal(cluster, limit);
    } else if (!one->is_up || what == 1) {
        cluster_node_kill(one);
        cluster_advance(cluster, random_below(&cluster->random, 6000) * MILLISECOND);
        cluster_node_start(one);
    } else if (one != cluster->each[2] &&
               one != cluster->each[3]) { /* so that two are always willing */
        if (what == 2)
            node_stop(&one->node, false);
        cluster_node_kill(one);
    }
}

TEST(after_any_crash_or_partition_there_is_one_parent_within_ten_seconds) {
    for (uint64_t seed = 1; seed <= 40; seed++) {
        struct cluster *cluster = cluster_create(seed);
        bool is_rough = seed % 4 == 0;
        tick_t limit = is_rough ? 3 * PROMISED : PROMISED;
        print_message("seed %lu\n", seed);
        cluster->loss = cluster->duplication = is_rough ? 100 : 0;
        cluster->delay_max = random_below(&cluster->random, 40) * MILLISECOND;
        cluster_node_start(cluster_add(cluster, ROLE_PARENT, 1, 0));
        for (uint64_t left = 2 + random_below(&cluster->random, 6); left > 0; left--)
            cluster_node_start(cluster_add(
                cluster, ROLE_CHILD,
                (uint16_t)(random_below(&cluster->random, 3) + (cluster->count < 3)), 1));
        await_sole_parent(cluster, 0, limit);
        for (unsigned round = 0; round < 8; round++) {
            upset(cluster, limit);
            struct cluster_node *parent = await_sole_parent(cluster, 0, limit);
            cluster_advance(cluster, PROMISED);
            EXPECT(is_rough || sole_parent(cluster, 0) == parent);
            await_sole_parent(cluster, 0, limit);
        }
        cluster_destroy(cluster);
    }
}
