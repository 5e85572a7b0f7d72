/* Several origins, or several addresses of one: how they share the load, and what a client gets
 * when one fails. */
#include "cache/arena/health.h"
#include "tests/sim/harness/sites.h"

#include <stdlib.h>

#define PAIR(keys) SITES(SITE(films, ORIGIN(1) "," ORIGIN(2), keys))
/* Origin 1 is always asked first. */
#define WITH_BACKUP(keys) \
    SITES(SITE(films, ORIGIN(1) ", { url = " ORIGIN(2) "; backup = true; }", keys))
#define UNAVAILABLE "HTTP/1.1 503 Busy\r\nContent-Length: 4\r\n\r\nbusy"

static const struct asset small = {1, 500, FRESH, false};

enum ailment { WELL, FROZEN, RESETTING, ANSWERING_503, GARBLING, REFUSING, AILMENT_COUNT };

/* Servers are numbered by their port, or else by their address. */
struct servers {
    enum ailment each[4];
    unsigned requests[4], probes[4];
};

static void serve(struct sim *sim, struct servers *servers) {
    for (struct peer *origin; (origin = next_request(sim)) != NULL;) {
        unsigned number = origin_number(origin) != 0 ? origin_number(origin)
                                                     : origin->conn->local.address.bytes[15] - 10U;
        bool is_probe = text_has(origin->message.text, "umbel-health");
        (is_probe ? servers->probes : servers->requests)[number]++;
        if (servers->each[number] == WELL)
            origin_serve(origin, is_probe ? &(struct asset){.fields = ""} : &small);
        else if (servers->each[number] == RESETTING || servers->each[number] == REFUSING)
            peer_reset(origin);
        else if (servers->each[number] != FROZEN)
            peer_print(origin, "%s",
                       servers->each[number] == GARBLING ? "junk\r\n\r\n" : UNAVAILABLE);
    }
}

static const struct message *await_from(struct sim *sim, struct servers *servers,
                                        struct peer *client) {
    const struct message *reply;
    for (; (reply = peer_take(client, METHOD_GET)) == NULL; sim_step(sim, UINT64_MAX))
        serve(sim, servers);
    return reply;
}

static void pass_time(struct sim *sim, struct servers *servers, tick_t span) {
    for (tick_t until = sim->now + span; sim->now < until; sim_advance(sim, MILLISECOND))
        serve(sim, servers);
}

/* For a new URL at that host. Returns how long it took. */
static tick_t miss(struct sim *sim, struct servers *servers, struct peer *client,
                   const char *host) {
    static unsigned serial;
    tick_t began = sim->now;
    peer_print(client, "GET http://%s/%u HTTP/1.1\r\nHost: %s\r\n\r\n", host, serial++, host);
    EXPECT(carries(await_from(sim, servers, client), 1, small.len));
    return sim->now - began;
}

static void miss_often(struct sim *sim, struct servers *servers, unsigned count) {
    struct peer *client = client_open(sim, SITES_PORT);
    memset(servers->requests, 0, sizeof servers->requests);
    while (count-- > 0)
        miss(sim, servers, client, "films.test");
    peer_close(client);
}

static bool is_down(const struct sim *sim, unsigned number) {
    const struct site_origin *origins = relative_items(&site_called(sim, "films")->origins);
    return is_sick(health_find(&sim->arena, origins[number - 1].id));
}

TEST(weights_share_out_the_requests_and_a_backup_gets_none) {
    struct sim *s = mesh_start(SITES(SITE(
        films,
        ORIGIN(1) ", { url = " ORIGIN(2) "; weight = 3; }, { url = " ORIGIN(3) "; backup = true; }",
        "")));
    struct servers servers = {0};
    miss_often(s, &servers, 400);
    EXPECT(servers.requests[1] > 70 && servers.requests[1] < 130 && servers.requests[3] == 0);
    sim_finish(s);
}

TEST(the_origin_with_the_least_load_is_chosen) {
    struct sim *s = mesh_start(PAIR("failover = \"20s\";"));
    struct servers servers = {0};
    site_get(s, "films.test/slow", "");
    unsigned busy = origin_number(await_request(s));
    miss_often(s, &servers, 20);
    EXPECT_EQ(servers.requests[busy], 0);
    sim_finish(s);
}

TEST(a_hash_keeps_each_url_at_one_origin_and_moves_only_a_lost_ones) {
    struct sim *s = sim_start(&(struct sim_config){
        .workers = 2,
        .more = SITES(SITE(films, ORIGIN(1) "," ORIGIN(2) "," ORIGIN(3), "balance = \"hash\";"))});
    unsigned homes[60], shares[4] = {0};
    for (unsigned round = 0; round < 3; round++) {
        s->host.closed_port = round == 2 ? ORIGIN_PORT + 3 : 0;
        for (unsigned i = 0; i < COUNT_OF(homes); i++) {
            char url[32];
            snprintf(url, sizeof url, "films.test/%u", i);
            struct peer *client = site_get(s, url, ""), *origin = await_request(s);
            shares[origin_number(origin)] += round == 0;
            homes[i] = round == 0 ? origin_number(origin) : homes[i];
            EXPECT((origin_number(origin) == homes[i]) == (round < 2 || homes[i] != 3));
            origin_reply(origin, UNSHARED "Connection: close\r\n", 1, 10);
            EXPECT(carries(await_reply(s, client), 1, 10));
        }
    }
    EXPECT(shares[1] > 8 && shares[2] > 8 && shares[3] > 8);
    sim_finish(s);
}

TEST(whatever_ails_one_origin_no_client_fails_and_after_a_second_none_waits) {
    for (unsigned i = 0; i < 2 * (AILMENT_COUNT - 1); i++) {
        struct sim *s = sim_start(&(struct sim_config){
            .seed = i, .workers = 2, .more = i % 2 ? PAIR("balance = \"hash\";") : PAIR("")});
        struct servers servers = {0};
        miss_often(s, &servers, 10);
        servers.each[1] = 1 + i / 2;
        s->host.closed_port = servers.each[1] == REFUSING ? ORIGIN_PORT + 1 : 0;
        struct peer *clients[] = {client_open(s, SITES_PORT), client_open(s, SITES_PORT),
                                  client_open(s, SITES_PORT)};
        for (tick_t began = s->now, n = 0; s->now < began + 20 * SECOND; n++) {
            bool is_early = s->now < began + SECOND;
            EXPECT(miss(s, &servers, clients[n % 3], "films.test") <
                   (is_early ? 600 : 10) * MILLISECOND);
            pass_time(s, &servers, is_early ? MILLISECOND : 100 * MILLISECOND);
        }
        EXPECT(is_down(s, 1) && !is_down(s, 2) && servers.requests[1] < 20);

        servers.each[1] = WELL;
        s->host.closed_port = 0;
        for (unsigned tries = 0; is_down(s, 1); tries++) {
            EXPECT(tries < 100);
            miss_often(s, &servers, 1);
            pass_time(s, &servers, 100 * MILLISECOND);
        }
        miss_often(s, &servers, 100);
        EXPECT(servers.requests[1] < 20);
        pass_time(s, &servers, 10 * SECOND);
        miss_often(s, &servers, 100);
        EXPECT(servers.requests[1] > 30);
        sim_finish(s);
    }
}

TEST(an_origin_that_cannot_be_reached_or_resolved_is_passed_over) {
    static const char *const configs[] = {
        SITES(SITE(films, "\"192.0.2.77\", { url = " ORIGIN(2) "; backup = true; }", "")),
        SITES(SITE(films, "\"unknown.test\", { url = " ORIGIN(2) "; backup = true; }", "")),
        SITES(SITE(films, "\"inside.test\", { url = " ORIGIN(2) "; backup = true; }", ""))};
    for (size_t i = 0; i < COUNT_OF(configs); i++) {
        struct sim *s = mesh_start(configs[i]);
        struct servers servers = {0};
        struct peer *client = client_open(s, SITES_PORT);
        peer_print(client, "POST / HTTP/1.1\r\nHost: films.test\r\nContent-Length: 2\r\n\r\nab");
        tick_t began = s->now;
        EXPECT(carries(await_from(s, &servers, client), 1, small.len) &&
               s->now - began < 600 * MILLISECOND);
        EXPECT(is_down(s, 1) && miss(s, &servers, client, "films.test") < 10 * MILLISECOND);
        sim_finish(s);
    }
}

TEST(the_addresses_of_a_name_share_the_misses_and_fail_over_in_every_mode) {
    for (unsigned i = 0; i < 2 * (REFUSING - 1); i++) {
        struct sim *s = mesh_start(SITES(SITE(films, "\"many.test:8000\"", "")));
        struct servers servers = {0};
        struct peer *client = client_open(s, i % 2 ? 3128 : SITES_PORT);
        const char *host = i % 2 ? "many.test:8000" : "films.test";
        for (unsigned n = 0; n < 60; n++)
            miss(s, &servers, client, host);
        EXPECT(servers.requests[1] > 8 && servers.requests[2] > 8 && servers.requests[3] > 8);
        servers.each[1] = 1 + i / 2;
        unsigned slow = 0;
        for (unsigned n = 0; n < 60; n++) {
            tick_t took = miss(s, &servers, client, host);
            slow += took > 10 * MILLISECOND;
            EXPECT(took < 2100 * MILLISECOND);
        }
        EXPECT(slow <= 1 && !is_down(s, 1));
        sim_finish(s);
    }
}

TEST(a_request_that_is_not_safe_is_never_sent_twice) {
    for (enum ailment ailment = FROZEN; ailment < REFUSING; ailment++) {
        struct sim *s = mesh_start(WITH_BACKUP(""));
        struct servers servers = {.each[1] = ailment};
        EXPECT(
            await_from(s, &servers, ask_site(client_open(s, SITES_PORT), "POST", "films.test/", ""))
                ->head.status >= 502);
        EXPECT(servers.requests[1] == 1 && servers.requests[2] == 0);
        sim_finish(s);
    }
}

TEST(when_all_origins_fail_the_budget_bounds_the_retries_and_the_error_is_passed_on) {
    struct sim *s = mesh_start(PAIR(""));
    struct servers servers = {.each = {WELL, ANSWERING_503, ANSWERING_503}};
    struct peer *client = client_open(s, SITES_PORT);
    for (unsigned n = 0; n < 1000; n++)
        EXPECT_TEXT(await_from(s, &servers, ask_site(client, "GET", "films.test/", ""))->body,
                    "busy");
    unsigned retries = servers.requests[1] + servers.requests[2] - 1000;
    EXPECT(retries > 200 && retries < 340 && STAT(s, origin_failovers_denied) > 600);
    EXPECT_EQ(account_for(s, "films").origin_retries, retries);
    servers = (struct servers){0};
    miss_often(s, &servers, 1);
    sim_finish(s);
}

TEST(a_slow_origin_is_not_a_failed_one) {
    struct sim *s = mesh_start(WITH_BACKUP(""));
    for (int round = 0; round < 2; round++) { /* by the second, its pace is known */
        struct peer *client = site_get(s, "films.test/", ""), *first = await_request_at(s, 1);
        sim_advance(s, 2 * SECOND);
        struct peer *rival = next_request(s);
        origin_reply(first, UNSHARED, 1, 10);
        EXPECT(carries(await_reply(s, client), 1, 10) && !is_down(s, 1) && !is_down(s, 2));
        sim_advance(s, MILLISECOND);
        EXPECT(round == 0 ? rival != NULL && rival->ended : rival == NULL);
    }
    sim_finish(s);
}

TEST(checks_take_an_origin_out_of_use_and_back_with_no_clients_help) {
    for (enum ailment ailment = FROZEN; ailment < REFUSING; ailment++) {
        struct sim *s = sim_start(&(struct sim_config){
            .workers = 2,
            .more = WITH_BACKUP("health = { path = \"/up\"; every = \"1s\"; timeout = \"300ms\"; "
                                "}; request = { set = [ \"X-Key: 1\" ]; };")});
        struct servers servers = {0};
        struct peer *check = await_request(s);
        EXPECT(text_starts(check->message.text, TEXT("GET /up HTTP/1.1\r\nHost: films.test\r\n")) &&
               text_has(check->message.text, "X-Key: 1"));
        pass_time(s, &servers, 5 * SECOND);
        EXPECT(servers.probes[1] >= 4 && servers.probes[1] <= 6 && !is_down(s, 1) &&
               !is_down(s, 2));
        servers.each[1] = ailment;
        pass_time(s, &servers, 2400 * MILLISECOND);
        miss_often(s, &servers, 5);
        EXPECT(is_down(s, 1) && servers.requests[1] == 0);
        servers.each[1] = WELL;
        pass_time(s, &servers, 1100 * MILLISECOND);
        miss_often(s, &servers, 5);
        EXPECT(!is_down(s, 1) && servers.requests[1] == 5);
        EXPECT_EQ(account_for(s, "films").origin_requests, 10);
        sim_finish(s);
    }
}

enum ending { CLOSES, RESETS, STALLS };

static struct peer *break_off(struct sim *sim, const char *head, size_t sent, enum ending ending) {
    struct peer *first = await_request_at(sim, 1);
    peer_print(first, "HTTP/1.1 200 OK\r\n%s\r\n", head);
    if (strstr(head, "chunked") != NULL)
        peer_send_chunk(first, 7, 0, sent);
    else
        peer_send_pattern(first, 7, 0, sent);
    sim_advance(sim, 200 * MILLISECOND);
    if (ending != STALLS)
        (ending == CLOSES ? peer_close : peer_reset)(first);
    return first;
}

TEST(a_body_that_breaks_off_or_stalls_is_finished_by_another_origin) {
    static const struct asset assets[] = {
        {7, 5000, FRESH, false},   {7, 300000, FRESH, true},     {7, 3 * MIB, FRESH, false},
        {7, 3 * MIB, FRESH, true}, {7, 300000, UNSHARED, false}, {7, 300000, UNSHARED, true}};
    for (size_t i = 0; i < 3 * COUNT_OF(assets); i++) {
        const struct asset *asset = &assets[i / 3];
        struct sim *s = mesh_start(WITH_BACKUP(""));
        char head[256];
        snprintf(head, sizeof head, "%s%sETag: \"7\"\r\nContent-Length: %lu\r\n", asset->fields,
                 asset->ignores_ranges ? "" : "Accept-Ranges: bytes\r\n", asset->len);
        struct peer *client = site_get(s, "films.test/", "");
        break_off(s, head, asset->len / 2 + 1, i % 3);
        tick_t began = s->now;
        struct peer *second = await_request_at(s, 2);
        EXPECT(s->now - began < 500 * MILLISECOND);
        EXPECT(asset->ignores_ranges || origin_serve(second, asset) == asset->len / 2 - 1);
        if (asset->ignores_ranges)
            origin_serve(second, asset);
        EXPECT(carries(await_reply(s, client), 7, asset->len) && STAT(s, origin_resumed) == 1);
        EXPECT_EQ(site_fetch(s, "films.test/", "", asset), strcmp(asset->fields, FRESH) != 0);
        sim_finish(s);
    }
}

TEST(without_a_validator_the_start_of_a_stored_body_is_compared) {
    for (unsigned i = 0; i < 4; i++) {
        struct sim *s = mesh_start(WITH_BACKUP(""));
        uint64_t id = i % 2 ? 7 : 8;
        struct peer *client = site_get(s, "films.test/", "");
        break_off(s,
                  i < 2 ? FRESH "Content-Length: 9000\r\n" : FRESH "Transfer-Encoding: chunked\r\n",
                  4000, RESETS);
        struct peer *second = await_request_at(s, 2);
        EXPECT(!text_has(second->message.text, "Range"));
        origin_reply(second, FRESH, id, 9000);
        const struct message *reply = await_reply(s, client);
        EXPECT(id == 7 ? carries(reply, 7, 9000) : !reply->whole);
        sim_finish(s);
    }
}

TEST(a_common_start_does_not_make_two_responses_one) {
    static const char *const others[] = {
        FRESH "Content-Type: a/b\r\n",
        FRESH "ETag: \"7\"\r\nContent-Type: text/html\r\n",
        FRESH "ETag: \"7\"\r\nContent-Type: a/b\r\nContent-Encoding: gzip\r\n",
        FRESH "ETag: \"7\"\r\nContent-Type: a/b\r\nVary: Cookie\r\n",
        "Cache-Control: private\r\nETag: \"7\"\r\nContent-Type: a/b\r\n",
        FRESH "ETag: \"7\"\r\nContent-Type: a/b\r\n"};
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        struct sim *s = mesh_start(WITH_BACKUP(""));
        struct peer *client = site_get(s, "films.test/", "");
        break_off(s, FRESH "ETag: \"7\"\r\nContent-Type: a/b\r\nTransfer-Encoding: chunked\r\n", 6,
                  RESETS);
        origin_reply(await_request_at(s, 2), others[i], 7, 9000);
        sim_advance(s, SECOND);
        EXPECT_EQ(STAT(s, origin_resumed), i == COUNT_OF(others) - 1);
        const struct message *reply = peer_take(client, METHOD_GET);
        EXPECT((reply != NULL && reply->whole) == (i == COUNT_OF(others) - 1));
        sim_finish(s);
    }
}

TEST(neither_a_url_that_fails_everywhere_nor_one_pause_in_a_body_ejects_an_origin) {
    struct sim *s = mesh_start(WITH_BACKUP(""));
    struct servers servers = {.each = {WELL, ANSWERING_503, ANSWERING_503}};
    for (unsigned n = 0; n < 20; n++)
        EXPECT_EQ(await_from(s, &servers, site_get(s, "films.test/bad", ""))->head.status, 503);
    struct peer *client = site_get(s, "films.test/", "");
    break_off(s, FRESH "ETag: \"7\"\r\nContent-Length: 9000\r\n", 4000, STALLS);
    origin_serve(await_request_at(s, 2), &(struct asset){7, 9000, FRESH, false});
    EXPECT(carries(await_reply(s, client), 7, 9000) && !is_down(s, 1) && !is_down(s, 2));
    sim_finish(s);
}

TEST(the_rest_of_another_body_is_never_joined_on) {
    static const char *const others[] = {
        "206 Part\r\nETag: \"8\"\r\nContent-Range: bytes 4000-8999/9000\r\nContent-Length: 5000",
        "206 Part\r\nETag: \"7\"\r\nContent-Range: bytes 4000-8999/9001\r\nContent-Length: 5000",
        "206 Part\r\nETag: \"7\"\r\nContent-Range: bytes 4001-8999/9000\r\nContent-Length: 4999",
        "200 OK\r\nETag: \"7\"\r\nContent-Encoding: gzip\r\nContent-Length: 9000",
        "206 Part\r\nContent-Range: bytes 4000-8999/9000\r\nContent-Length: 5000",
        "404 No\r\nETag: \"7\"\r\nContent-Length: 9000",
        "503 No\r\nContent-Length: 5000"};
    for (size_t i = 0; i < 4 * COUNT_OF(others); i++) {
        struct sim *s = mesh_start(WITH_BACKUP(""));
        bool stalls = i % 2;
        struct peer *client = site_get(s, "films.test/", "");
        struct peer *first =
            break_off(s,
                      i % 4 < 2 ? FRESH "ETag: \"7\"\r\nContent-Length: 9000\r\n"
                                : UNSHARED "ETag: \"7\"\r\nContent-Length: 9000\r\n",
                      4000, stalls ? STALLS : CLOSES);
        struct peer *second = await_request_at(s, 2);
        peer_print(second, "HTTP/1.1 %s\r\n\r\n", others[i / 4]);
        peer_send_pattern(second, 8, 0, 9000);
        sim_advance(s, SECOND);
        if (stalls) /* the first is still there to finish it */
            peer_send_pattern(first, 7, 4000, 5000);
        const struct message *reply = await_reply(s, client);
        EXPECT(stalls ? carries(reply, 7, 9000) : !reply->whole && reply->body.len == 4000);
        sim_finish(s);
    }
}

TEST(a_pause_in_a_live_stream_asks_nobody_else) {
    struct sim *s = mesh_start(WITH_BACKUP(""));
    struct peer *client = site_get(s, "films.test/", "");
    struct peer *first = break_off(s, FRESH "Transfer-Encoding: chunked\r\n", 100, STALLS);
    sim_advance(s, 4 * SECOND);
    peer_print(first, "0\r\n\r\n");
    EXPECT(carries(await_reply(s, client), 7, 100) && next_request(s) == NULL);
    sim_finish(s);
}

TEST(slices_come_from_the_origin_whose_tag_the_object_has) {
    struct sim *s = mesh_start(PAIR(""));
    uint64_t id = 0;
    for (unsigned slice = 0; slice < 8; slice++) {
        char range[64];
        snprintf(range, sizeof range, "Range: bytes=%lu-%lu\r\n", slice * MIB, slice * MIB + 9);
        struct peer *client = site_get(s, "films.test/", range), *origin;
        const struct message *reply;
        for (; (reply = peer_take(client, METHOD_GET)) == NULL; sim_step(s, UINT64_MAX))
            if ((origin = next_request(s)) != NULL) {
                id = id != 0 ? id : origin_number(origin);
                origin_serve(origin, &(struct asset){origin_number(origin), 8 * MIB, FRESH, false});
            }
        EXPECT(carries_part(reply, &(struct asset){.id = id, .len = 8 * MIB}, slice * MIB, 10));
        sim_advance(s, 100 * MILLISECOND);
    }
    EXPECT_EQ(STAT(s, fill_changed), 0);
    sim_finish(s);
}

/* Clients come and go while origins fail at any point of a response. */
TEST(under_random_faults_no_byte_is_wrong_and_nothing_leaks) {
    for (uint64_t seed = 1; seed <= 12; seed++) {
        struct sim *s = sim_start(&(struct sim_config){
            .seed = seed,
            .workers = 1 + seed % 3,
            .more = SITES(SITE(films, ORIGIN(1) "," ORIGIN(2) ", \"many.test:8003\"",
                               "failover = \"50ms\"; follow_redirects = 1;"))});
        struct random random = {seed};
        struct peer *clients[12] = {0};
        unsigned ids[12], whole = 0;
        for (tick_t until = s->now + 3 * SECOND; s->now < until; sim_advance(s, MILLISECOND)) {
            size_t at = random_below(&random, COUNT_OF(clients));
            const struct message *reply =
                clients[at] != NULL ? peer_take(clients[at], METHOD_GET) : NULL;
            EXPECT(reply == NULL || reply->head.status != 200 ||
                   pattern_matches(reply->body, ids[at], 0));
            whole += reply != NULL && carries(reply, ids[at], 300 * (size_t)ids[at]);
            if (clients[at] == NULL || reply != NULL || random_below(&random, 50) == 0) {
                char url[32];
                snprintf(url, sizeof url, "films.test/%u",
                         ids[at] = 1 + random_below(&random, 300));
                if (clients[at] != NULL)
                    peer_reset(clients[at]);
                clients[at] = site_get(s, url, "");
            }
            for (struct peer *origin; (origin = next_request(s)) != NULL;) {
                uint64_t id = strtoul(strchr(origin->message.text.data, '/') + 1, NULL, 10),
                         fate = random_below(&random, 12);
                if (fate == 0) {
                    peer_print(origin, UNAVAILABLE);
                } else if (fate == 1) {
                    peer_print(origin,
                               "HTTP/1.1 302 Found\r\nLocation: "
                               "//many.test:8000/%lu\r\nContent-Length: 0\r\n\r\n",
                               id);
                } else {
                    origin_serve(
                        origin, &(struct asset){id, 300 * id, id % 2 ? FRESH : UNSHARED, fate % 2});
                    origin->out.len -=
                        fate < 6 ? random_below(&random, origin->out.len - origin->out.used) : 0;
                    if (fate < 4)
                        peer_close(origin);
                }
            }
        }
        EXPECT(whole > 200 && STAT(s, origin_resumed) > 10);
        sim_finish(s);
    }
}
