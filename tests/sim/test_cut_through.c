/* A chain whose parent is peer 1, and whose root is peer 2. */
#include "control/multicast/chain.h"
#include "tests/sim/harness/mesh.h"

static struct sim *start(void) {
    struct sim *sim = mesh_start("");
    struct chain_of_parents chain = {.next.port = 8001, .root.port = 8002};
    address_parse(TEXT("192.0.2.11"), &chain.next.address);
    address_parse(TEXT("192.0.2.12"), &chain.root.address);
    chain_add_to(&sim->settings, &chain);
    sim_set(sim, "routing.head_start", "100ms");
    sim->arena.shared->cut_through_rate = MIB;
    sim_advance(sim, 100 * MILLISECOND);
    return sim;
}

TEST(the_first_answer_wins_and_the_other_is_reset) {
    for (int root_wins = 0; root_wins < 2; root_wins++) {
        struct sim *s = start();
        tick_t began = s->now;
        struct peer *client = client_get(s, "/a", ""), *parent = await_request_at(s, 1),
                    *root = await_request_at(s, 2);
        EXPECT(s->now - began >= 100 * MILLISECOND);
        origin_reply(root_wins ? root : parent, FRESH, 1, 300000);
        EXPECT(carries(await_reply(s, client), 1, 300000));
        EXPECT((root_wins ? parent : root)->reset && sim_is_cached(s, "/a"));
        EXPECT_EQ(STAT(s, cut_through_wins), root_wins);
        sim_finish(s);
    }
}

TEST(the_roots_refusal_or_death_leaves_the_chain_to_answer) {
    for (int dies = 0; dies < 2; dies++) {
        struct sim *s = start();
        struct peer *client = client_get(s, "/a", ""), *parent = await_request_at(s, 1),
                    *root = await_request_at(s, 2);
        if (dies)
            peer_reset(root);
        else
            peer_print(root, "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n");
        sim_advance(s, 500 * MILLISECOND);
        origin_reply(parent, FRESH, 1, 10);
        EXPECT(carries(await_reply(s, client), 1, 10));
        sim_finish(s);
    }
}

TEST(there_is_none_for_a_quick_chain_another_caches_miss_or_past_the_rate) {
    for (int way = 0; way < 3; way++) {
        struct sim *s = start();
        s->arena.shared->cut_through_rate = way == 2 ? 0 : MIB;
        struct peer *client = client_get(s, "/a", way == 1 ? "Via: 1.1 below\r\n" : ""),
                    *parent = await_request_at(s, 1);
        sim_advance(s, way == 0 ? 50 * MILLISECOND : SECOND);
        origin_reply(parent, FRESH, 1, 10);
        EXPECT(carries(await_reply(s, client), 1, 10));
        EXPECT_EQ(STAT(s, cut_throughs), 0);
        sim_finish(s);
    }
}

TEST(a_found_parent_that_refuses_us_is_passed_over) {
    struct sim *s = start();
    struct peer *client = client_get(s, "/a", "");
    peer_print(await_request_at(s, 1), "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n");
    origin_reply(await_request_at(s, 0), FRESH, 1, 10);
    EXPECT(carries(await_reply(s, client), 1, 10));
    sim_finish(s);
}

TEST(a_configured_sibling_is_not_made_a_parent_too) {
    struct sim *sim = mesh_start(PEERS(SIBLING(1)));
    chain_add_to(&sim->settings,
                 &(struct chain_of_parents){.next = sim->settings.peers.each[0].address});
    EXPECT_EQ(sim->settings.peers.count, 1);
    sim_finish(sim);
}
