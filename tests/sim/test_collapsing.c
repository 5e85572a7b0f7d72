/* Requests that wait for another's answer, whichever workers they are on. */
#include "tests/sim/harness/sim.h"

#define CROWD 24

static const struct sim_config plain = {.workers = 4, .memory = 64 * MIB};

static void gather(struct sim *s, struct peer *crowd[CROWD], const char *fields) {
    for (size_t i = 0; i < CROWD; i++)
        crowd[i] = client_get(s, "/a", fields);
    sim_advance(s, 200 * MILLISECOND);
}

TEST(a_crowd_costs_one_request_and_outlives_its_first_client) {
    const struct asset assets[] = {{1, 5000, FRESH, false}, {2, 2 * SLICE_BYTES + 1, FRESH, false}};
    for (const struct asset *asset = assets; asset < assets + COUNT_OF(assets); asset++) {
        struct sim *s = sim_start(&plain);
        struct peer *first = client_get(s, "/a", ""), *origin = await_request(s), *crowd[CROWD];
        gather(s, crowd, "");
        peer_pause(first, true);
        origin_serve(origin, asset);
        sim_advance(s, 30 * MILLISECOND);
        peer_reset(first);
        for (size_t i = 0; i < CROWD; i++)
            EXPECT(carries(await_reply(s, crowd[i]), asset->id, asset->len));
        EXPECT_EQ(STAT(s, origin_requests), 1);
        EXPECT_EQ(STAT(s, fill_awaited), CROWD);
        sim_finish(s);
    }
}

TEST(if_the_first_client_leaves_before_the_answer_one_other_asks) {
    const struct asset asset = {1, 5000, FRESH, false};
    struct sim *s = sim_start(&plain);
    struct peer *first = client_get(s, "/a", ""), *crowd[CROWD];
    await_request(s);
    gather(s, crowd, "");
    peer_reset(first);
    tick_t left = s->now;
    for (size_t i = 0; i < CROWD; i++)
        EXPECT(carries(await_served(s, crowd[i], &asset), 1, 5000));
    EXPECT(STAT(s, origin_requests) == 2 && s->now - left < 100 * MILLISECOND);
    sim_finish(s);
}

TEST(an_uncacheable_answer_lets_all_go_and_later_ones_do_not_queue) {
    struct sim *s = sim_start(&plain);
    struct peer *crowd[CROWD];
    gather(s, crowd, "");
    EXPECT_EQ(STAT(s, origin_requests), 1);
    origin_reply(await_request(s), "Cache-Control: private\r\n", 1, 10);
    sim_advance(s, 50 * MILLISECOND);
    EXPECT_EQ(STAT(s, origin_requests), CROWD);
    gather(s, crowd, "");
    EXPECT_EQ(STAT(s, origin_requests), 2 * CROWD);
    sim_finish(s);
}

TEST(nobody_waits_longer_than_the_timeout) {
    struct sim *s = sim_start(&plain);
    struct peer *crowd[CROWD];
    sim_set(s, "timeouts.collapse", "1s");
    gather(s, crowd, "");
    sim_advance(s, SECOND);
    EXPECT_EQ(STAT(s, origin_requests), CROWD);
    sim_finish(s);
}

TEST(a_waiter_is_not_given_another_variant) {
    struct sim *s = sim_start(&plain);
    struct peer *first = client_get(s, "/a", "Cookie: a\r\n"), *origin = await_request(s),
                *second = client_get(s, "/a", "Cookie: b\r\n");
    sim_advance(s, 50 * MILLISECOND);
    origin_reply(origin, FRESH "Vary: Cookie\r\n", 1, 10);
    origin_reply(await_request(s), FRESH "Vary: Cookie\r\n", 2, 10);
    EXPECT(carries(await_reply(s, first), 1, 10) && carries(await_reply(s, second), 2, 10));
    sim_finish(s);
}

TEST(a_missing_slice_is_fetched_once_for_a_crowd) {
    const struct asset asset = {1, 9 * SLICE_BYTES, FRESH, false};
    struct sim *s = sim_start(&plain);
    struct peer *crowd[CROWD];
    await_served(s, client_get(s, "/a", "Range: bytes=0-0\r\n"), &asset);
    gather(s, crowd, "Range: bytes=5000000-5000099\r\n");
    for (size_t i = 0; i < CROWD; i++)
        EXPECT(carries_part(await_served(s, crowd[i], &asset), &asset, 5000000, 100));
    EXPECT_EQ(s->served_bytes, 2 * SLICE_BYTES);
    sim_finish(s);
}
