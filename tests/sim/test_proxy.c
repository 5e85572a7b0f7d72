/* Relaying, framing, access and errors. */
#include "tests/sim/harness/sim.h"

#include <stdlib.h>

#define START "POST " ORIGIN_URL "/a HTTP/1.1\r\nHost: x\r\n"

static const struct sim_config plain = {0};

static unsigned status_for(struct sim *s, const char *url) {
    return await_reply(s, client_get(s, url, ""))->head.status;
}

TEST(pipelined_misses_and_hits_are_answered_in_order) {
    struct sim *s = sim_start(&plain);
    struct peer *client = client_open(s, 3128);
    for (size_t i = 0; i < 500; i++)
        client_ask(client, "GET", i % 2 ? "/b" : "/a", "");
    origin_reply(await_request(s), FRESH, 0, 3000);
    origin_reply(await_request(s), FRESH, 1, 3000);
    for (size_t i = 0; i < 500; i++)
        EXPECT(carries(await_reply(s, client), i % 2, 3000));
    EXPECT_EQ(s->host.accepted, 1); /* the origin connection was pooled */
    sim_finish(s);
}

TEST(a_request_may_come_a_byte_at_a_time) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", FRESH, 1, 10);
    struct peer *client = client_open(s, 3128);
    for (const char *c = "\r\nGET " ORIGIN_URL "/a HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"; *c;
         c++) {
        peer_send(client, (struct text){c, 1});
        sim_advance(s, MILLISECOND);
    }
    EXPECT(carries(await_reply(s, client), 1, 10));
    EXPECT_WITHIN(client->message.text, "Connection: keep-alive\r\n");
    sim_finish(s);
}

TEST(any_method_is_relayed_with_its_body_and_without_hop_fields) {
    struct sim *s = sim_start(&plain);
    struct peer *client = client_open(s, 3128);
    client_ask(client, "PROPFIND", "/a",
               "Content-Length: 700000\r\nConnection: x-hop\r\nX-Hop: 1\r\n"
               "Proxy-Authorization: secret\r\nX-End: 1\r\n");
    peer_send_pattern(client, 1, 0, 700000);
    client_ask(client, "PUT", "/a", "Transfer-Encoding: chunked\r\n");
    peer_send_chunk(client, 1, 0, 700000);
    peer_print(client, "0\r\n\r\n");
    for (int i = 0; i < 2; i++) {
        struct peer *origin = await_request(s);
        const struct message *got = &origin->message;
        EXPECT(got->whole && got->body.len == 700000 && pattern_matches(got->body, 1, 0));
        EXPECT_WITHIN(
            got->text,
            i == 0 ? "PROPFIND /a HTTP/1.1\r\nHost: origin.test:8000\r\nX-End: 1\r\nVia: 1.1 sim"
                   : "PUT /a ");
        origin_reply(origin, FRESH, 2, 10);
        EXPECT(carries(await_reply(s, client), 2, 10));
    }
    EXPECT(!sim_is_cached(s, "/a"));
    sim_finish(s);
}

TEST(an_early_answer_to_an_upload_ends_the_connection) {
    struct sim *s = sim_start(&plain);
    struct peer *client = client_open(s, 3128);
    client_ask(client, "PUT", "/a", "Expect: 100-continue\r\nContent-Length: 100\r\n");
    sim_advance(s, 10 * MILLISECOND);
    struct peer *origin = LIST_TAIL_ITEM(&s->host.peers, struct peer, link);
    peer_print(origin, "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n");
    EXPECT_EQ(await_reply(s, client)->head.status, 100);
    EXPECT_WITHIN(await_reply(s, client)->text, "Connection: close\r\n");
    sim_finish(s);
}

TEST(ambiguous_requests_get_400_and_a_close) {
    static const char *const requests[] = {
        START "Content-Length: 1\r\nContent-Length: 1\r\n\r\nx",
        START "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        START "Content-Length : 1\r\n\r\nx",
        START "Transfer-Encoding: chunked\r\n\r\nzz\r\n",
        START "X: a\rb\r\n\r\n",
        START "Host: y\r\n\r\n",
        "GET /relative HTTP/1.1\r\nHost: x\r\n\r\n",
        "GET http://user@origin.test/ HTTP/1.1\r\nHost: x\r\n\r\n",
        "\x16\x03\x01 a TLS hello",
    };
    struct sim *s = sim_start(&plain);
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        struct peer *client = client_open(s, 3128);
        peer_send(client, text_of(requests[i]));
        client_ask(client, "GET", "/smuggled", "");
        EXPECT_EQ(await_reply(s, client)->head.status, 400);
        EXPECT(await_reply(s, client)->text.len == 0 && !client->reset);
    }
    EXPECT_EQ(STAT(s, refused_malformed), COUNT_OF(requests));
    sim_finish(s);
}

TEST(ambiguous_responses_get_502) {
    static const char *const endings[] = {
        "Content-Length: 1\r\nContent-Length: 2\r\n\r\nxx",
        "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        "Content-Length : 1\r\n\r\nx",
        "Transfer-Encoding: chunked\r\n\r\n-1\r\n",
        "X: a\rb\r\n\r\n",
        "Connection: vary\r\nVary: Cookie\r\nContent-Length: 0\r\n\r\n",
    };
    struct sim *s = sim_start(&plain);
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct peer *client = client_get(s, "/a", "");
        peer_print(await_request(s), "HTTP/1.1 200 OK\r\n" FRESH "%s", endings[i]);
        EXPECT_EQ(await_reply(s, client)->head.status, 502);
        EXPECT(!sim_is_cached(s, "/a"));
    }
    EXPECT_EQ(STAT(s, origin_malformed), COUNT_OF(endings));
    sim_finish(s);
}

TEST(long_targets_and_headers_pass_up_to_the_limits) {
    struct sim *s = sim_start(&plain);
    char *text = calloc(1, 200000);
    memset(text, '/', 16000);
    fetch(s, text, "", FRESH, 1, 10);
    EXPECT_EQ(status_for(s, text), 200);
    memset(text, '/', 100000);
    EXPECT_EQ(status_for(s, text), 414);

    memcpy(memset(text, 'x', 100000), "X:", 2);
    memcpy(text + 100000, "\r\n", 3);
    EXPECT_EQ(await_reply(s, client_get(s, "/a", text))->head.status, 431);
    memcpy(text + 60000, "\r\n" FRESH, sizeof FRESH + 2);
    EXPECT(fetch(s, "/a", text, text, 2, 60000)->text.len > 60000);
    EXPECT(carries(await_reply(s, client_get(s, "/a", "")), 2, 60000));
    free(text);
    sim_finish(s);
}

TEST(dead_and_silent_origins_get_502_and_504) {
    struct sim *s = sim_start(&plain);
    EXPECT_EQ(status_for(s, "http://origin.test:9/"), 502); /* refused */
    EXPECT_EQ(status_for(s, "http://192.0.2.77/"), 502);    /* no such neighbour */
    EXPECT_EQ(status_for(s, "http://unknown.test/"), 502);
    EXPECT_EQ(status_for(s, "/never-answered"), 504);
    sim_set(s, "access.origins", "198.51.100.0/24");
    EXPECT_EQ(status_for(s, "http://198.51.100.1/"), 504); /* beyond the gateway, and silent */
    sim_kill_control(s);
    EXPECT_EQ(status_for(s, "http://unasked.test/"), 504);
    sim_finish(s);
}

TEST(the_next_address_is_tried) {
    struct sim *s = sim_start(&plain);
    fetch(s, "http://two.test:8000/", "", FRESH, 1, 10);
    tick_t before = s->now;
    fetch(s, "http://dual.test:8000/a", "", FRESH, 1, 10); /* after IPv6's head start */
    EXPECT(s->now - before > 250 * MILLISECOND && s->now - before < 400 * MILLISECOND);
    before = s->now;
    fetch(s, "http://dual.test:8000/b", "", FRESH, 1, 10); /* IPv6 has been ejected */
    EXPECT(s->now - before < 50 * MILLISECOND);
    sim_finish(s);
}

TEST(only_a_request_that_is_safe_to_repeat_is_retried) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", FRESH, 1, 10);
    struct peer *client = client_get(s, "/b", "");
    peer_close(await_request(s));
    origin_reply(await_request(s), FRESH, 2, 10);
    EXPECT(carries(await_reply(s, client), 2, 10));
    client_ask(client, "POST", "/c", "Content-Length: 0\r\n");
    peer_close(await_request(s));
    EXPECT_EQ(await_reply(s, client)->head.status, 502);
    sim_finish(s);
}

TEST(bytes_after_a_response_never_become_the_next_one) {
    struct sim *s = sim_start(&plain);
    struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
    origin_reply(origin, FRESH, 1, 10);
    origin_reply(origin, FRESH, 666, 10);
    EXPECT(carries(await_reply(s, client), 1, 10));
    fetch(s, "/b", "", FRESH, 2, 10);
    sim_finish(s);
}

TEST(forward_mode_refuses_addresses_that_are_not_public) {
    static const char *const urls[] = {
        "http://127.0.0.1/",         "http://169.254.1.1/", "http://10.1.2.3/",  "http://[::1]/",
        "http://[::ffff:10.1.2.3]/", "http://inside.test/", "http://192.0.2.2/", "/a"};
    struct sim *s = sim_start(&plain);
    sim_set(s, "access.origins", "");
    for (size_t i = 0; i < COUNT_OF(urls); i++)
        EXPECT_EQ(status_for(s, urls[i]), 403);
    EXPECT_EQ(STAT(s, tcp_connected), 0);
    sim_finish(s);
}

TEST(a_client_loses_even_hits_when_it_leaves_the_list) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", FRESH, 1, 10);
    struct peer *client = client_get(s, "/a", "");
    EXPECT(carries(await_reply(s, client), 1, 10));
    sim_set(s, "access.clients", "192.0.2.128/25");
    client_ask(client, "GET", "/a", "");
    EXPECT_EQ(await_reply(s, client)->head.status, 403);
    sim_finish(s);
}

TEST(a_loop_is_seen_in_via) {
    struct sim *s = sim_start(&plain);
    EXPECT_EQ(await_reply(s, client_get(s, "/a", "Via: 1.0 x, 1.1 sim (umbel)\r\n"))->head.status,
              508);
    EXPECT_EQ(status_for(s, "http://192.0.2.2:3128/"), 508);
    fetch(s, "/a", "Via: 1.1 simple, 1.1 x (sim)\r\n", FRESH, 1, 10);
    sim_finish(s);
}

TEST(slow_headers_idle_clients_and_stalled_readers_meet_deadlines) {
    struct sim *s = sim_start(&plain);
    fetch(s, "/a", "", FRESH, 1, MIB);
    struct peer *slow = client_open(s, 3128), *idle = client_open(s, 3128),
                *stalled = client_get(s, "/a", "");
    peer_pause(stalled, true);
    for (int i = 0; i < 7; i++) {
        peer_print(slow, i == 0 ? "GET " ORIGIN_URL "/ HTTP/1.1\r\n" : "X: y\r\n");
        sim_advance(s, 5 * SECOND);
    }
    EXPECT_EQ(peer_take(slow, METHOD_GET)->head.status, 408);
    EXPECT(!idle->ended);
    sim_advance(s, 100 * SECOND);
    EXPECT(idle->ended && !idle->reset && stalled->reset);
    EXPECT_EQ(STAT(s, clients), 0);
    sim_finish(s);
}

TEST(a_connection_that_carried_a_body_is_not_pooled) {
    struct sim *s = sim_start(&plain);
    struct peer *client = client_get(s, "/a", "Content-Length: 5\r\n");
    peer_print(client, "GET /");
    origin_reply(await_request(s), FRESH, 1, 10);
    EXPECT(carries(await_reply(s, client), 1, 10));
    fetch(s, "/b", "", FRESH, 2, 10);
    EXPECT_EQ(s->host.accepted, 2);
    sim_finish(s);
}

TEST(a_stranger_is_refused_before_its_header_takes_a_buffer) {
    struct sim *s = sim_start(&plain);
    sim_set(s, "access.clients", "198.51.100.0/24");
    struct peer *client = client_open(s, 3128);
    peer_print(client, "GET ");
    EXPECT_EQ(await_reply(s, client)->head.status, 403);
    EXPECT_EQ(s->workers[0]->proxy.common.head_buffers.small.touched, 0);
    sim_finish(s);
}
