/* When a stale response may be served (RFC 9111, 4.2.4; RFC 5861). */
#include "tests/sim/harness/sim.h"

static struct sim *start_with_stale(const char *fields) {
    struct sim *s = sim_start(&(struct sim_config){.workers = 2});
    sim_set(s, "timeouts.origin_idle", "1s");
    fetch(s, "/a", "", fields, 1, 10);
    sim_advance(s, 20 * SECOND);
    return s;
}

#define REVALIDATING "Cache-Control: max-age=10, stale-while-revalidate=30\r\nETag: \"1\"\r\n"

TEST(stale_is_served_at_once_while_one_request_revalidates) {
    struct sim *s = start_with_stale(REVALIDATING);
    for (unsigned i = 0; i < 5; i++)
        EXPECT(carries(await_reply(s, client_get(s, "/a", "")), 1, 10));
    struct peer *origin = await_request(s);
    EXPECT_WITHIN(origin->message.text, "If-None-Match: \"1\"\r\n");
    origin_reply(origin, FRESH, 2, 3 * MIB);
    sim_advance(s, SECOND);
    EXPECT(carries(await_reply(s, client_get(s, "/a", "")), 2, 3 * MIB));
    EXPECT(STAT(s, origin_requests) == 2 && STAT(s, cache_stale) == 5);
    sim_finish(s);
}

TEST(past_its_window_the_client_waits_for_the_origin) {
    struct sim *s = start_with_stale(REVALIDATING);
    sim_advance(s, 21 * SECOND);
    fetch(s, "/a", "", FRESH, 2, 10);
    sim_finish(s);
}

static unsigned status_when(const char *stored, const char *asked, const char *answer) {
    struct sim *s = start_with_stale(stored);
    struct peer *client = client_get(s, "/a", asked), *origin = await_request(s);
    peer_send(origin, text_of(answer));
    peer_close(origin);
    const struct message *reply = await_reply(s, client);
    unsigned status = reply->head.status;
    EXPECT(status != 200 || carries(reply, 1, 10));
    sim_finish(s);
    return status;
}

TEST(an_error_is_hidden_only_by_stale_if_error) {
    const char *error = "HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n";
    const char *allowed = "Cache-Control: max-age=10, stale-if-error=60\r\n";
    EXPECT_EQ(status_when(allowed, "", error), 200);
    EXPECT_EQ(status_when(allowed, "", "HTTP/1.1 404 Gone\r\nContent-Length: 0\r\n\r\n"), 404);
    EXPECT_EQ(status_when("Cache-Control: max-age=10, stale-if-error=5\r\n", "", error), 503);
    EXPECT_EQ(status_when("Cache-Control: max-age=10\r\n", "", error), 503);
    EXPECT_EQ(
        status_when("Cache-Control: max-age=10\r\n", "Cache-Control: stale-if-error=60\r\n", error),
        200);
}

TEST(an_origin_that_is_gone_is_covered_for_unless_that_is_forbidden) {
    EXPECT_EQ(status_when("Cache-Control: max-age=10\r\n", "", ""), 200);
    EXPECT_EQ(status_when("Cache-Control: max-age=10, must-revalidate\r\n", "", ""), 504);
    EXPECT_EQ(status_when("Cache-Control: max-age=10, proxy-revalidate\r\n", "", ""), 504);
    EXPECT_EQ(status_when("Cache-Control: s-maxage=10\r\n", "", ""), 504);
    EXPECT(status_when("Cache-Control: no-cache\r\nETag: \"1\"\r\n", "", "") >= 502);
    EXPECT(status_when("Cache-Control: max-age=10\r\n", "Cache-Control: no-cache\r\n", "") >= 502);
}
