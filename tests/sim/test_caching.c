/* What is stored, for whom, and for how long. */
#include "tests/sim/harness/sim.h"

static const struct sim_config plain = {.workers = 2};

static const struct message *get(struct sim *s, const char *path, const char *fields) {
    return await_reply(s, client_get(s, path, fields));
}

TEST(bodies_at_every_edge_are_a_miss_and_then_a_hit) {
    static const size_t sizes[] = {0,
                                   1,
                                   2047,
                                   2048,
                                   PAGE_BYTES - 400,
                                   PAGE_BYTES - 1,
                                   PAGE_BYTES,
                                   PAGE_BYTES + 1,
                                   SLICE_BYTES - 1,
                                   SLICE_BYTES,
                                   SLICE_BYTES + 1,
                                   3 * SLICE_BYTES + 70000};
    struct sim *s = sim_start(&plain);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const char path[] = {'/', (char)('a' + i), 0};
        EXPECT_WITHIN(fetch(s, path, "", FRESH, i, sizes[i])->text,
                      "sim; fwd=uri-miss; stored\r\n");
        const struct message *hit = get(s, path, "");
        EXPECT(carries(hit, i, sizes[i]));
        EXPECT_WITHIN(hit->text, "Cache-Status: sim; hit\r\n");
        EXPECT_WITHIN(hit->text, "Via: 1.1 sim (umbel)\r\n");
    }
    EXPECT_EQ(STAT(s, origin_requests), COUNT_OF(sizes));
    sim_finish(s);
}

TEST(age_counts_from_the_origin_and_ends_freshness) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", "Cache-Control: max-age=100\r\nAge: 70\r\n", 1, 10);
    sim_advance(s, 20 * SECOND);
    EXPECT_WITHIN(get(s, "/a", "")->text, "\r\nAge: 90\r\n");
    sim_advance(s, 10 * SECOND);
    EXPECT_WITHIN(fetch(s, "/a", "", FRESH, 2, 10)->text, "fwd=stale; stored");
    sim_finish(s);
}

TEST(a_304_refreshes_the_head_and_keeps_the_body) {
    static const size_t sizes[] = {100, 60000, 2 * SLICE_BYTES};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct sim *s = sim_start(&plain);
        fetch(s, "/a", "", "Cache-Control: max-age=1\r\nETag: \"v1\"\r\nX-Kept: a\r\nX-New: a\r\n",
              1, sizes[i]);
        sim_advance(s, 2 * SECOND);
        struct peer *client = client_get(s, "/a", "If-None-Match: \"v0\"\r\n"),
                    *origin = await_request(s);
        EXPECT_WITHIN(origin->message.text, "If-None-Match: \"v1\"\r\n");
        EXPECT(!text_has(origin->message.text, "v0"));
        peer_print(origin,
                   "HTTP/1.1 304 Not Modified\r\n" FRESH "X-New: b\r\nContent-Length: 5\r\n\r\n");
        EXPECT(carries(await_reply(s, client), 1, sizes[i]));
        EXPECT_WITHIN(client->message.text, "fwd=stale; fwd-status=304");
        sim_advance(s, 100 * SECOND);
        const struct message *hit = get(s, "/a", "");
        EXPECT(carries(hit, 1, sizes[i]));
        EXPECT(text_has(hit->text, "X-Kept: a") && text_has(hit->text, "X-New: b") &&
               !text_has(hit->text, "X-New: a"));
        sim_finish(s);
    }
}

TEST(a_304_for_another_version_is_not_believed) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", "Cache-Control: no-cache\r\nETag: \"v1\"\r\n", 1, 10);
    struct peer *client = client_get(s, "/a", "");
    peer_print(await_request(s), "HTTP/1.1 304 Not Modified\r\nETag: \"v2\"\r\n\r\n");
    struct peer *origin = await_request(s);
    EXPECT(!text_has(origin->message.text, "If-None-Match"));
    origin_reply(origin, "ETag: \"v2\"\r\n", 2, 10);
    EXPECT(carries(await_reply(s, client), 2, 10));
    sim_finish(s);
}

TEST(a_cookie_in_a_304_reaches_only_its_own_client) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", "Cache-Control: no-cache\r\nETag: \"v1\"\r\n", 1, 10);
    struct peer *client = client_get(s, "/a", "");
    peer_print(await_request(s), "HTTP/1.1 304 Not Modified\r\n" FRESH "Set-Cookie: id=1\r\n\r\n");
    EXPECT_WITHIN(await_reply(s, client)->text, "Set-Cookie: id=1");
    client = client_get(s, "/a", "");
    peer_print(await_request(s), "HTTP/1.1 304 Not Modified\r\n\r\n");
    EXPECT(carries(await_reply(s, client), 1, 10) && !text_has(client->message.text, "id=1"));
    sim_finish(s);
}

TEST(conditions_and_head_are_answered_from_the_store) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", FRESH "ETag: \"v1\"\r\nLast-Modified: Sun, 06 Nov 1994 08:49:37 GMT\r\n", 1,
          10);
    EXPECT_EQ(get(s, "/a", "If-None-Match: \"x\", W/\"v1\"\r\n")->head.status, 304);
    EXPECT_EQ(get(s, "/a", "If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT\r\n")->head.status,
              304);
    EXPECT(carries(get(s, "/a", "If-Modified-Since: Sun, 06 Nov 1994 08:49:36 GMT\r\n"), 1, 10));
    struct peer *client = client_open(s, 3128);
    client_ask(client, "HEAD", "/a", "");
    client_ask(client, "GET", "/a", "");
    EXPECT_WITHIN(await_reply_to(s, client, METHOD_HEAD)->text, "Content-Length: 10\r\n");
    EXPECT(carries(await_reply(s, client), 1, 10));
    EXPECT_EQ(STAT(s, origin_requests), 1);
    sim_finish(s);
}

TEST(what_is_meant_for_one_client_is_not_stored) {
    static const char *const cases[][2] = {
        {"", "Cache-Control: max-age=60, private\r\n"},
        {"", FRESH "Cache-Control: No-Store\r\n"},
        {"", "Cache-Control: max-age=60, x=\"a, private\r\n"},
        {"", FRESH "Set-Cookie: id=1\r\n"},
        {"", FRESH "Vary: Accept, *\r\n"},
        {"Authorization: Basic YQ==\r\n", FRESH},
        {"Cache-Control: no-store\r\n", FRESH},
    };
    struct sim *s = sim_start(&plain);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        fetch(s, "/a", cases[i][0], cases[i][1], i, 10);
        EXPECT(!sim_is_cached(s, "/a"));
    }
    sim_finish(s);
}

TEST(an_authorised_request_gets_only_public_responses) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", FRESH, 1, 10);
    fetch(s, "/a", "Authorization: Basic YQ==\r\n", FRESH, 2, 10);
    EXPECT(carries(get(s, "/a", ""), 1, 10));
    fetch(s, "/b", "Authorization: Basic YQ==\r\n", "Cache-Control: public, max-age=60\r\n", 3, 10);
    EXPECT(carries(get(s, "/b", "Authorization: Basic Yg==\r\n"), 3, 10));
    sim_finish(s);
}

TEST(each_variant_goes_to_its_own_clients) {
    static const char *const asked[] = {"Cookie: a\r\n", "Cookie: b\r\n", "Cookie:\r\n", ""};
    struct sim *s = sim_start(&plain);
    for (size_t i = 0; i < COUNT_OF(asked); i++)
        fetch(s, "/a", asked[i], FRESH "Vary: cookie\r\n", i, 10);
    for (size_t i = 0; i < COUNT_OF(asked); i++)
        EXPECT(carries(get(s, "/a", asked[i]), i, 10));
    /* The origin would not see this cookie, so the answer is the one for none. */
    EXPECT(carries(get(s, "/a", "Cookie: a\r\nConnection: cookie\r\n"), 3, 10));
    sim_finish(s);
}

TEST(a_reverse_listener_cannot_poison_the_forward_one) {
    struct sim *s = sim_start(&plain);
    struct peer *client = client_open(s, 80);
    peer_print(client, "GET /a HTTP/1.1\r\nHost: origin.test:8000\r\n\r\n");
    origin_reply(await_request(s), FRESH, 1, 10);
    EXPECT(carries(await_reply(s, client), 1, 10));
    fetch(s, "/a", "", FRESH, 2, 10);
    peer_print(client, "GET /a HTTP/1.1\r\nHost: ORIGIN.test.:8000\r\n\r\n");
    EXPECT(carries(await_reply(s, client), 1, 10));
    sim_finish(s);
}

TEST(an_unsafe_request_invalidates_unless_it_fails) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", FRESH, 1, 10);
    struct peer *client = client_open(s, 3128);
    for (unsigned status = 403; status >= 203; status -= 200) {
        client_ask(client, "DELETE", "/a", "");
        peer_print(await_request(s), "HTTP/1.1 %u X\r\nContent-Length: 0\r\n\r\n", status);
        EXPECT_EQ(await_reply(s, client)->head.status, status);
        EXPECT_EQ(sim_is_cached(s, "/a"), status == 403);
    }
    sim_finish(s);
}

TEST(only_if_cached_never_reaches_the_origin) {
    struct sim *s = sim_start(&plain);
    EXPECT_EQ(get(s, "/a", "Cache-Control: only-if-cached\r\n")->head.status, 504);
    fetch(s, "/a", "", FRESH, 1, 10);
    EXPECT(carries(get(s, "/a", "Cache-Control: only-if-cached\r\n"), 1, 10));
    EXPECT_EQ(STAT(s, origin_requests), 1);
    sim_finish(s);
}

#define VALIDATED "Cache-Control: no-cache\r\nETag: \"v1\"\r\n"

TEST(a_late_304_does_not_undo_a_newer_response) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", VALIDATED, 1, 10);
    struct peer *client = client_get(s, "/a", ""), *slow = await_request(s);
    fetch(s, "/a", "", FRESH, 2, 10);
    peer_print(slow, "HTTP/1.1 304 Not Modified\r\n" FRESH "\r\n");
    EXPECT(carries(await_reply(s, client), 1, 10) && carries(get(s, "/a", ""), 2, 10));
    sim_finish(s);
}

TEST(a_purge_covers_responses_that_are_on_their_way) {
    static const char *const statuses[] = {"304 Not Modified", "200 OK\r\nContent-Length: 0"};
    struct sim *s = sim_start(&plain);
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        fetch(s, "/a", "", VALIDATED, 1, 10);
        struct peer *client = client_get(s, "/a", ""), *slow = await_request(s);
        EXPECT_EQ(sim_purge(s, "/a"), 1);
        peer_print(slow, "HTTP/1.1 %s\r\n" FRESH "\r\n", statuses[i]);
        EXPECT(await_reply(s, client)->whole && !sim_is_cached(s, "/a"));
    }
    sim_finish(s);
}

static bool second_client_gets_cookie(struct sim *s, uint16_t port, const char *fields) {
    const struct asset first = {1, 10, fields, true}, second = {2, 10, "", true};
    struct peer *client = client_open(s, port);
    sim_purge(s, "/a");
    client_ask(client, "GET", "/a", "");
    EXPECT_WITHIN(await_served(s, client, &first)->text, "Set-Cookie: id=1");
    client_ask(client, "GET", "/a", "");
    return text_has(await_served(s, client, &second)->text, "id=1");
}

#define COOKIE "Set-Cookie: id=1\r\n"

TEST(a_cookie_is_shared_only_in_reverse_mode_and_at_the_word_of_operator_and_origin) {
    struct sim *s = sim_start(&plain);
    EXPECT(!second_client_gets_cookie(s, 80, COOKIE FRESH));
    sim_set(s, "cache.share_cookies", "true");
    EXPECT(second_client_gets_cookie(s, 80, COOKIE FRESH));
    EXPECT(!second_client_gets_cookie(s, 3128, COOKIE FRESH));
    EXPECT(!second_client_gets_cookie(s, 80,
                                      COOKIE "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT\r\n"));
    EXPECT(!second_client_gets_cookie(
        s, 80, COOKIE "Cache-Control: max-age=600, no-cache=\"Set-Cookie\"\r\n"));
    EXPECT(second_client_gets_cookie(s, 80, COOKIE FRESH));
    sim_set(s, "cache.share_cookies", "false");
    struct peer *late = client_open(s, 80);
    client_ask(late, "GET", "/a", "");
    EXPECT(!text_has(await_served(s, late, &(struct asset){2, 10, "", false})->text, "id=1"));
    EXPECT(!second_client_gets_cookie(s, 80, COOKIE FRESH));
    sim_finish(s);
}

TEST(one_clients_error_does_not_replace_a_fresh_response) {
    static const char *const asking[] = {"Cache-Control: no-cache\r\n", "If-Match: \"2\"\r\n",
                                         "Authorization: x\r\n"};
    static const uint16_t statuses[] = {403, 400, 451, 500, 503, 404, 410};
    for (size_t i = 0; i < COUNT_OF(asking) * COUNT_OF(statuses); i++) {
        uint16_t status = statuses[i % COUNT_OF(statuses)];
        struct sim *s = sim_start(&(struct sim_config){0});
        fetch(s, "/a", "", FRESH, 1, 10);
        struct peer *refused = client_get(s, "/a", asking[i / COUNT_OF(statuses)]);
        peer_print(await_request(s),
                   "HTTP/1.1 %u No\r\nCache-Control: public, max-age=600\r\n"
                   "Content-Length: 0\r\n\r\n",
                   status);
        EXPECT_EQ(await_reply(s, refused)->head.status, status);
        bool is_gone = status == 404 || status == 410;
        EXPECT_EQ(await_reply(s, client_get(s, "/a", ""))->head.status, is_gone ? status : 200);
        sim_finish(s);
    }
}
