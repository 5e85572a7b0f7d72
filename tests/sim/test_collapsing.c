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

/* Answers each request 300 ms after it has come, and returns when every client has its reply. */
static void serve_slowly(struct sim *s, struct peer *crowd[], size_t count, const char *fields) {
    struct peer *origins[2 * CROWD];
    tick_t due[2 * CROWD];
    size_t asked = 0, answered = 0;
    for (size_t done = 0; done < count; sim_advance(s, MILLISECOND)) {
        while (asked < COUNT_OF(origins) && (origins[asked] = next_request(s)) != NULL)
            due[asked++] = s->now + 300 * MILLISECOND;
        for (; answered < asked && due[answered] <= s->now; answered++)
            origin_reply(origins[answered], fields, 1, 100);
        for (const struct message *reply;
             done < count && (reply = peer_take(crowd[done], METHOD_GET)) != NULL; done++)
            EXPECT(carries(reply, 1, 100));
    }
}

TEST(requests_wait_only_for_their_own_variant) {
    static const size_t agent_counts[] = {CROWD, 4};
    for (size_t round = 0; round < COUNT_OF(agent_counts); round++) {
        struct sim *s = sim_start(&plain);
        struct peer *crowd[CROWD];
        tick_t began = s->now;
        for (size_t i = 0; i < CROWD; i++) {
            char room[40];
            put_format(&BUILDER_ON(room), "User-Agent: %zu\r\n", i % agent_counts[round]);
            crowd[i] = client_get(s, "/a", room);
        }
        serve_slowly(s, crowd, CROWD, FRESH "Vary: User-Agent\r\n");
        EXPECT(s->now - began < 700 * MILLISECOND);
        EXPECT_EQ(STAT(s, origin_requests), agent_counts[round]);
        sim_finish(s);
    }
}

TEST(an_early_error_does_not_stop_the_next_crowd_from_collapsing) {
    static const char *const errors[] = {"404 Not yet", "403 No", "503 Busy", "429 Later",
                                         "404 Not yet\r\nCache-Control: no-store"};
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        struct sim *s = sim_start(&plain);
        struct peer *early = client_get(s, "/a", ""), *crowd[CROWD];
        peer_print(await_request(s), "HTTP/1.1 %s\r\nContent-Length: 0\r\n\r\n", errors[i]);
        EXPECT(await_reply(s, early)->head.status >= 400);
        for (size_t n = 0; n < CROWD; n++)
            crowd[n] = client_get(s, "/a", "");
        serve_slowly(s, crowd, CROWD, FRESH);
        EXPECT_EQ(STAT(s, origin_requests), 2);
        sim_finish(s);
    }
}

TEST(those_who_waited_for_an_error_all_ask_at_once) {
    struct sim *s = sim_start(&plain);
    struct peer *first = client_get(s, "/a", ""), *origin = await_request(s), *crowd[CROWD];
    gather(s, crowd, "");
    peer_print(origin, "HTTP/1.1 404 Not yet\r\nContent-Length: 0\r\n\r\n");
    EXPECT_EQ(await_reply(s, first)->head.status, 404);
    sim_advance(s, 20 * MILLISECOND);
    EXPECT_EQ(STAT(s, origin_requests), 1 + CROWD);
    sim_finish(s);
}

static bool any_timer_is_due_by(const struct sim *s, tick_t when) {
    for (uint32_t i = 0; i < s->arena.worker_count; i++)
        for (size_t level = 0; level < WHEEL_LEVELS; level++)
            for (size_t slot = 0; slot < WHEEL_SLOTS; slot++)
                LIST_EACH(timer, &s->workers[i]->stack.loop.wheel[level][slot], struct timer, link)
                    if (timer->due != 0 && timer->due <= when)
                        return true;
    return false;
}

TEST(waiters_and_readers_are_woken_and_do_not_poll) {
    struct sim *s = sim_start(&plain);
    struct peer *origin = (client_get(s, "/a", ""), await_request(s)), *crowd[CROWD];
    gather(s, crowd, "");
    EXPECT(!any_timer_is_due_by(s, s->now + 500 * MILLISECOND));
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 300\r\n\r\n");
    for (size_t sent = 100; sent <= 200; sent += 100) {
        peer_send_pattern(origin, 1, sent - 100, 100);
        sim_advance(s, 5 * MILLISECOND);
        for (size_t i = 0; i < CROWD; i++)
            EXPECT(peer_take(crowd[i], METHOD_GET) == NULL && crowd[i]->message.body.len == sent);
        sim_advance(s, 300 * MILLISECOND);
        EXPECT(!any_timer_is_due_by(s, s->now + 500 * MILLISECOND));
    }
    sim_finish(s);
}

TEST(a_second_fetch_goes_on_for_others_if_its_client_leaves_too) {
    const struct asset assets[] = {{1, 5000, FRESH, false}, {2, 3 * SLICE_BYTES, FRESH, false}};
    for (const struct asset *asset = assets; asset < assets + COUNT_OF(assets); asset++) {
        struct sim *s = sim_start(&plain);
        struct peer *first = client_get(s, "/a", ""), *crowd[CROWD];
        await_request(s);
        struct peer *second = client_get(s, "/a", "");
        sim_advance(s, 100 * MILLISECOND);
        peer_reset(first);
        struct peer *origin = await_request(s);
        gather(s, crowd, "");
        peer_reset(second);
        sim_advance(s, 100 * MILLISECOND);
        origin_serve(origin, asset);
        for (size_t i = 0; i < CROWD; i++)
            EXPECT(carries(await_reply(s, crowd[i]), asset->id, asset->len));
        EXPECT_EQ(STAT(s, origin_requests), 2);
        sim_finish(s);
    }
}

TEST(a_validated_404_does_not_stop_the_next_crowd_from_collapsing) {
    static const char *const answers[] = {"404 Not yet\r\nContent-Length: 0", "304 Same"};
    struct sim *s = sim_start(&plain);
    struct peer *crowd[CROWD];
    for (size_t i = 0; i < COUNT_OF(answers); i++) {
        struct peer *early = client_get(s, "/a", "");
        peer_print(await_request(s),
                   "HTTP/1.1 %s\r\nETag: \"0\"\r\nCache-Control: no-cache\r\n\r\n", answers[i]);
        EXPECT_EQ(await_reply(s, early)->head.status, 404);
    }
    for (size_t n = 0; n < CROWD; n++)
        crowd[n] = client_get(s, "/a", "");
    serve_slowly(s, crowd, CROWD, FRESH);
    EXPECT_EQ(STAT(s, origin_requests), 3);
    sim_finish(s);
}

TEST(after_a_purge_during_the_fetch_those_who_waited_share_one_more) {
    struct sim *sim = sim_start(&(struct sim_config){0});
    struct peer *first = client_get(sim, "/a", ""), *origin = await_request(sim), *others[20];
    for (size_t i = 0; i < COUNT_OF(others); i++)
        others[i] = client_get(sim, "/a", "");
    sim_advance(sim, 10 * MILLISECOND);
    sim_purge(sim, "/a");
    origin_reply(origin, FRESH, 1, 500);
    EXPECT(carries(await_reply(sim, first), 1, 500));
    origin_reply(await_request(sim), FRESH, 2, 500);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        EXPECT(carries(await_reply(sim, others[i]), 2, 500));
    EXPECT_EQ(STAT(sim, origin_requests), 2);
    sim_finish(sim);
}
