/* What HTTP/2 clients can do: all that HTTP/1.1 can, with priorities, and leaving in good order. */
#include "tests/sim/harness/h2.h"

#define SETTLE (10 * MILLISECOND)

static const struct asset small = {1, 500, FRESH, false}, large = {2, 2 * MIB, FRESH, false};
static const struct tls_choice secure = {.name = "films.test"};

static struct sim *start(struct sim_config config) {
    static const char *identity;
    static char text[512];
    if (identity == NULL)
        identity = make_identity("DNS:films.test", 1);
    snprintf(text, sizeof text,
             FILMS("certificate = \"%s\"; key = \"%s\"; ignore_scheme = true;") //
             "tls = { ticket_key = \"%s\"; };",
             identity, identity, identity);
    config.more = text;
    struct sim *sim = sim_start(&config);
    site_fetch(sim, "films.test/small", "", &small);
    site_fetch(sim, "films.test/large", "", &large);
    return sim;
}

static const struct message *get(struct h2_client *client, const char *url, const char *more,
                                 const struct asset *asset) {
    return h2_client_await(client, h2_client_get(client, url, more), asset);
}

static struct h2_client *open_wide(struct sim *sim, const struct tls_choice *choice) {
    struct h2_client *client = h2_client_open(sim, choice);
    h2_client_set(client, H2_INITIAL_WINDOW_SIZE, GIB);
    h2_client_widen(client, NULL, GIB);
    return client;
}

TEST(misses_and_hits_of_every_size_with_ranges_conditions_and_head) {
    static const uint64_t sizes[] = {0, 1, 16384, 16385, 60000, 70000, 3 * MIB};
    for (int is_secure = 0; is_secure < 2; is_secure++) {
        struct sim *s = start((struct sim_config){0});
        struct h2_client *client = h2_client_open(s, is_secure ? &secure : NULL);
        for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
            struct asset asset = {i / 2 + 5, sizes[i / 2], FRESH, false};
            char url[32];
            snprintf(url, sizeof url, "films.test/%zu", i / 2);
            const struct message *reply = get(client, url, "", &asset);
            EXPECT(carries(reply, asset.id, asset.len) && text_has(reply->text, "\nage: 0"));
            EXPECT_WITHIN(reply->text, i % 2 == 0 ? "; stored" : "; hit");
        }
        EXPECT(carries_part(get(client, "films.test/large", "|range=bytes=70000-99999", NULL),
                            &large, 70000, 30000));
        EXPECT_WITHIN(get(client, "films.test/small", "|range=bytes=0-1,9-10", NULL)->text,
                      "multipart");
        EXPECT_EQ(get(client, "films.test/small", "|if-none-match=\"1\"", NULL)->head.status, 304);
        for (int is_large = 0; is_large < 2; is_large++) {
            const struct message *reply = h2_client_await(
                client,
                h2_client_ask(client, "HEAD", is_large ? "films.test/large" : "films.test/small",
                              "", true),
                NULL);
            EXPECT(reply->whole && reply->body.len == 0 &&
                   reply->head.body.left == (is_large ? large : small).len);
        }
        EXPECT_EQ(account_for(s, "films").requests, 2 + 2 * COUNT_OF(sizes) + 5);
        h2_client_free(client);
        sim_finish(s);
    }
}

TEST(each_name_that_is_sent_by_its_index_arrives_as_itself) {
#define NAMED                                                                    \
    "via: 1\r\ndate: 2\r\netag: \"3\"\r\nvary: 4\r\nserver: 5\r\nexpires: 6\r\n" \
    "content-type: 7\r\ncache-control: 8\r\nlast-modified: 9\r\naccept-ranges: 10\r\ndata: 11\r\n"
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    struct h2_exchange *exchange = h2_client_get(client, "films.test/a", "");
    origin_reply(await_request(s), NAMED, 1, 12);
    const struct message *reply = h2_client_await(client, exchange, NULL);
    EXPECT(text_has(reply->text, NAMED) && text_has(reply->text, "content-length: 12\r"));
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_head_too_long_for_one_frame_goes_in_several) {
    static char fields[40000];
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    for (int width = 3000; width < 40000; width += 35000) {
        snprintf(fields, sizeof fields, FRESH "X-Long: %0*d\r\n", width, 7);
        for (int i = 0; i < 2; i++) {
            const struct message *reply =
                get(client, width == 3000 ? "films.test/a" : "films.test/b", "",
                    &(struct asset){3, 10, fields, false});
            EXPECT(carries(reply, 3, 10));
            EXPECT_EQ(field_named(reply->text, TEXT("x-long")).len, width);
        }
    }
    h2_client_free(client);
    sim_finish(s);
}

static void upload(struct h2_client *client, const struct h2_exchange *exchange, size_t len) {
    static char piece[10000];
    for (size_t at = 0; at < len; at += sizeof piece, h2_client_advance(client, MILLISECOND)) {
        pattern_write(piece, 9, at, sizeof piece);
        h2_client_send(client, H2_DATA, at + sizeof piece == len, exchange->id, BYTES_OF(&piece));
    }
}

TEST(uploads_with_and_without_a_length_and_after_a_continue) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, &secure);
    for (int has_length = 0; has_length < 2; has_length++) {
        struct h2_exchange *exchange =
            h2_client_ask(client, "PUT", "films.test/up",
                          has_length ? "|content-length=3000000|expect=100-continue" : "", false);
        h2_client_advance(client, SETTLE);
        LIST_EACH(origin, &s->host.peers, struct peer, link)
            if (has_length && origin->is_origin && origin->in.used < origin->in.len)
                peer_print(origin, "HTTP/1.1 100 Continue\r\n\r\n");
        h2_client_advance(client, SETTLE);
        EXPECT_EQ(exchange->interim_count, has_length);
        upload(client, exchange, 3000000);
        struct peer *origin = await_request(s);
        EXPECT(origin->message.body.len == 3000000 && pattern_matches(origin->message.body, 9, 0));
        origin_reply(origin, "", 1, 10);
        EXPECT(carries(h2_client_await(client, exchange, NULL), 1, 10));
    }
    struct h2_exchange *unwanted = h2_client_ask(client, "POST", "news.test/", "", false);
    EXPECT(h2_client_await(client, unwanted, NULL)->whole && unwanted->reset_code == NO_CODE);
    h2_client_advance(client, 2 * SECOND);
    EXPECT_EQ(unwanted->reset_code, H2_NO_ERROR);
    h2_client_ask(client, "POST", "films.test/", "", true);
    EXPECT_WITHIN(await_request(s)->message.text, "Content-Length: 0");
    h2_client_free(client);
    sim_finish(s);
}

TEST(streams_share_a_fill_as_it_comes_and_its_failure_leaves_the_others_alone) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    struct h2_exchange *first = h2_client_get(client, "films.test/live", ""),
                       *second = h2_client_get(client, "films.test/live", "");
    struct peer *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Transfer-Encoding: chunked\r\n\r\n");
    peer_send_chunk(origin, 4, 0, 3000);
    h2_client_advance(client, SETTLE);
    EXPECT(first->body.len == 3000 && second->body.len == 3000 && next_request(s) == NULL);
    struct h2_exchange *other = h2_client_get(client, "films.test/large", "");
    peer_reset(origin);
    EXPECT(carries(h2_client_await(client, other, NULL), 2, large.len));
    EXPECT(!first->has_ended && first->reset_code == H2_INTERNAL_ERROR);
    EXPECT(!second->has_ended && second->reset_code == H2_INTERNAL_ERROR);
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_stale_copy_is_served_when_the_origin_is_gone) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    struct asset brief = {3, 100, "Cache-Control: max-age=1, stale-if-error=60\r\n", false};
    EXPECT(carries(get(client, "films.test/a", "", &brief), 3, 100));
    h2_client_advance(client, 3 * SECOND);
    struct h2_exchange *again = h2_client_get(client, "films.test/a", "");
    peer_print(await_request(s), "HTTP/1.1 500 Broken\r\nContent-Length: 0\r\n\r\n");
    EXPECT(carries(h2_client_await(client, again, NULL), 3, 100) && STAT(s, cache_stale) == 1);
    h2_client_free(client);
    sim_finish(s);
}

TEST(responses_end_in_the_order_of_their_priorities) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = open_wide(s, &secure);
    h2_client_send(client, H2_PRIORITY_UPDATE, 0, 0, TEXT("\0\0\0\11u=0"));
    static const char *const given[] = {"|priority=u=5", "|priority=u=2", "|priority=x, u=2;a=b",
                                        "|priority=u=7", "|priority=u=6", "|priority=u=9"};
    static const uint64_t order[] = {6, 3, 4, 2, 1, 5};
    struct h2_exchange *each[COUNT_OF(given)];
    for (size_t i = 0; i < COUNT_OF(given); i++)
        each[i] = h2_client_get(client, "films.test/large", given[i]);
    h2_client_send(client, H2_PRIORITY_UPDATE, 0, 0, TEXT("\0\0\0\7u=1"));
    h2_client_await(client, each[1], NULL);
    EXPECT(each[2]->body.len < 200 * KIB); /* one after the other, unless they are incremental */
    h2_client_await(client, each[0], NULL);
    for (size_t i = 0; i < COUNT_OF(given); i++)
        EXPECT_EQ(each[i]->ended_as, order[i]);

    for (size_t i = 0; i < 2; i++)
        each[i] = h2_client_get(client, "films.test/large", i == 0 ? "" : "|priority=i");
    h2_client_await(client, each[0], NULL);
    EXPECT(each[1]->body.len > large.len - 200 * KIB);
    h2_client_free(client);
    sim_finish(s);
}

/* What the cache has committed to the line, but for what is in flight. */
static size_t unsent_bytes(struct sim *sim, const struct h2_client *client) {
    return transport_unsent((struct transport){cache_side_of(sim, client->peer)->tcp});
}

TEST(a_manifest_overtakes_a_download_and_a_cancelled_one_stops_at_once) {
    const tick_t round_trip = 40 * MILLISECOND;
    struct sim *s = start((struct sim_config){.faults.delay = round_trip / 2});
    struct h2_client *client = open_wide(s, &secure);
    struct h2_exchange *film = h2_client_get(client, "films.test/large", "");
    while (film->body.len < 60 * KIB)
        h2_client_advance(client, MILLISECOND);
    tick_t asked_at = s->now;
    EXPECT(carries(get(client, "films.test/small", "", NULL), 1, small.len));
    EXPECT(s->now - asked_at <= 2 * round_trip && unsent_bytes(s, client) < 128 * KIB);
    h2_client_cancel(client, film);
    h2_client_advance(client, 2 * round_trip);
    size_t got = film->body.len;
    h2_client_advance(client, SECOND);
    EXPECT(film->body.len == got && got < large.len / 2 && film->reset_code == NO_CODE);
    uint64_t billed = account_for(s, "films").bytes_sent - large.len - 2 * small.len;
    EXPECT_EQ(billed, got); /* beside the two fills, and the manifest */
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_stream_at_a_shut_window_holds_up_no_other_and_is_reset_in_the_end) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    struct h2_exchange *stuck[100];
    for (size_t i = 0; i < COUNT_OF(stuck); i++)
        (stuck[i] = h2_client_get(client, "films.test/large", "|priority=u=0"))->is_paused = true;
    EXPECT(carries(get(client, "films.test/large", "|priority=u=7", NULL), 2, large.len));
    h2_client_advance(client, 100 * SECOND);
    h2_client_resume(client, stuck[0]);
    EXPECT(carries(h2_client_await(client, stuck[0], NULL), 2, large.len));
    h2_client_advance(client, 40 * SECOND);
    EXPECT(stuck[1]->reset_code == H2_CANCEL && STAT(s, h2_stalled_streams) == COUNT_OF(stuck) - 1);
    h2_client_advance(client, 61 * SECOND); /* and now it is idle */
    EXPECT(client->goaway_code == H2_NO_ERROR && client->peer->ended && !client->peer->reset);
    h2_client_free(client);
    sim_finish(s);
}

enum occasion { DRAIN, STOP, NEW_CERTIFICATE, NO_HTTP2, OCCASION_COUNT };

static void bring_about(struct sim *sim, enum occasion occasion) {
    sim->arena.shared->is_draining = occasion == DRAIN;
    if (occasion == STOP)
        EXPECT(!worker_wind_down(sim->workers[0]));
    site_at(&sim->settings.sites, 0)->tls.edition += occasion == NEW_CERTIFICATE;
    sim->settings.listen.each[3].http2 = occasion != NO_HTTP2;
    sim_set(sim, "timeouts.stall", "2m");
}

TEST(goaway_comes_in_two_steps_and_loses_no_request) {
    for (enum occasion occasion = 0; occasion < OCCASION_COUNT; occasion++) {
        struct sim *s = start((struct sim_config){.faults.delay = 20 * MILLISECOND});
        struct h2_client *client = h2_client_open(s, &secure), *idle = h2_client_open(s, &secure);
        EXPECT(carries(get(idle, "films.test/small", "", NULL), 1, small.len));
        struct h2_exchange *film = h2_client_get(client, "films.test/large", "");
        sim_set(s, "timeouts.stall", "3m"); /* a reload that does not concern them */
        h2_client_advance(client, 200 * MILLISECOND);
        EXPECT_EQ(client->goaway_count, 0);
        bring_about(s, occasion);
        h2_client_advance(client, 15 * MILLISECOND);
        struct h2_exchange *crossing = h2_client_get(client, "films.test/small", "");
        while (client->goaway_count == 0)
            h2_client_advance(client, MILLISECOND);
        EXPECT_EQ(client->goaway_id, H2_NUMBER_MAX);
        while (client->goaway_count == 1)
            h2_client_advance(client, MILLISECOND);
        EXPECT(client->goaway_id == crossing->id && client->goaway_code == H2_NO_ERROR);
        struct h2_exchange *late = h2_client_get(client, "films.test/small", "");
        EXPECT(carries(h2_client_await(client, film, NULL), 2, large.len));
        EXPECT(carries(h2_client_await(client, crossing, NULL), 1, small.len));
        h2_client_advance(client, 8 * SECOND); /* the idle one answers neither PING */
        h2_client_read(idle);
        EXPECT(client->peer->ended && !client->peer->reset && late->head.len == 0);
        EXPECT(idle->goaway_count == 2 && idle->goaway_id == 1 && worker_wind_down(s->workers[0]));
        h2_client_free(client);
        h2_client_free(idle);
        sim_finish(s);
    }
}

TEST(a_draining_node_serves_a_new_connections_first_request) {
    struct sim *s = start((struct sim_config){0});
    s->arena.shared->is_draining = true;
    struct h2_client *client = h2_client_open(s, NULL);
    h2_client_advance(client, SETTLE);
    EXPECT(carries(get(client, "films.test/small", "", NULL), 1, small.len));
    h2_client_advance(client, 5 * SETTLE);
    EXPECT(client->goaway_count == 2 && client->peer->ended);
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_client_that_has_closed_its_side_still_gets_its_responses) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = open_wide(s, NULL);
    struct h2_exchange *film = h2_client_get(client, "films.test/large", ""),
                       *unfinished = h2_client_ask(client, "POST", "films.test/", "", false);
    sim_advance(s, 150);
    peer_shutdown(client->peer);
    EXPECT(carries(h2_client_await(client, film, NULL), 2, large.len));
    h2_client_advance(client, 5 * SETTLE);
    EXPECT(unfinished->reset_code == H2_CANCEL && client->peer->ended);
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_connection_is_not_closed_while_its_client_is_still_reading) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = open_wide(s, NULL);
    h2_client_get(client, "films.test/large", "");
    sim_advance(s, SETTLE);
    for (int second = 0; second < 10; second++, sim_advance(s, SECOND)) {
        h2_client_widen(client, NULL, 1000);
        EXPECT(!worker_wind_down(s->workers[0]));
    }
    h2_client_advance(client, SETTLE);
    EXPECT(worker_wind_down(s->workers[0]));
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_client_that_has_gone_is_not_waited_for_at_a_shut_window) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    h2_client_get(client, "films.test/large", "");
    sim_advance(s, SETTLE);
    peer_shutdown(client->peer);
    sim_advance(s, 10 * SETTLE);
    EXPECT(worker_wind_down(s->workers[0]));
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_get_that_ends_with_an_empty_frame_is_a_hit) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    for (int is_late = 0; is_late < 2; is_late++) {
        struct h2_exchange *exchange = h2_client_ask(client, "GET", "films.test/small", "", false);
        h2_client_advance(client, is_late ? SETTLE : 0);
        h2_client_send(client, H2_DATA, H2_END_STREAM, exchange->id, TEXT(""));
        h2_client_advance(client, 2 * SECOND);
        EXPECT(carries(h2_client_take(client, exchange), 1, small.len));
        EXPECT_EQ(exchange->reset_code, NO_CODE);
    }
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_cache_below_is_told_not_to_keep_a_body_that_may_have_been_cut) {
    struct sim *s = start((struct sim_config){0});
    struct h2_client *client = h2_client_open(s, NULL);
    struct h2_exchange *exchange = h2_client_get(client, "films.test/a", "|via=1.1 child");
    struct peer *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "\r\nall of it, perhaps");
    peer_close(origin);
    EXPECT_WITHIN(h2_client_await(client, exchange, NULL)->text, "cache-control: no-store");
    h2_client_free(client);
    sim_finish(s);
}
