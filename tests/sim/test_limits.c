/* The limits that an operator can set. Each scenario has four workers, which share them. */
#include "tests/sim/harness/h2.h"

#define CLIENTS 12

static const struct asset small = {1, 100, FRESH, true}, film = {2, 500000, FRESH, true};

static struct sim *start(const char *more) {
    return sim_start(&(struct sim_config){.workers = 4, .more = more});
}

static void expect_several_workers_used(const struct sim *s) {
    unsigned used = 0;
    for (uint32_t i = 0; i < s->arena.worker_count; i++)
        used += arena_thread_area(&s->arena, i)->stats.requests > 0;
    EXPECT(used > 2);
}

/* Asks twice on each connection in every tenth of a second. Returns how many were served. */
static unsigned hammer(struct sim *s, unsigned address, const char *url, unsigned tenths) {
    struct peer *clients[CLIENTS];
    unsigned served = 0;
    for (size_t i = 0; i < CLIENTS; i++)
        clients[i] = client_open_at(s, address, SITES_PORT);
    for (tick_t next = s->now; tenths-- > 0; sim_advance(s, excess(next += SECOND / 10, s->now))) {
        for (size_t i = 0; i < (size_t)2 * CLIENTS; i++) {
            const struct message *reply =
                await_served(s, ask_site(clients[i % CLIENTS], "GET", url, ""), &small);
            served += carries(reply, small.id, small.len);
            EXPECT(reply->head.status == 200 ||
                   (reply->head.status == 429 && text_has(reply->text, "\r\nRetry-After: 1\r\n")));
        }
    }
    return served;
}

TEST(a_clients_requests_are_limited_for_hits_and_misses) {
    struct sim *s = start(FILMS("rules = ( { path = \"/live\"; action = \"bypass\"; } );"));
    EXPECT_EQ(hammer(s, 1, "films.test/a", 5), 10 * CLIENTS);
    sim_set(s, "limits.client_requests", "50");
    for (unsigned address = 1; address <= 2; address++) { /* a second's worth, and two seconds' */
        unsigned served = hammer(s, address, address == 1 ? "films.test/a" : "films.test/live", 21);
        EXPECT(served >= 148 && served <= 152);
    }
    EXPECT(STAT(s, refused_rate) > 600);
    expect_several_workers_used(s);
    sim_finish(s);
}

TEST(a_sites_requests_are_limited_for_all_of_its_clients_and_no_other_site) {
    struct sim *s = start(SITES(
        SITE(films, ORIGIN(1), "limits = { requests = 50; };") "," SITE(news, ORIGIN(1), "")));
    unsigned served = hammer(s, 1, "films.test/a", 10) + hammer(s, 2, "films.test/a", 11);
    EXPECT(served >= 136 && served <= 140); /* a quarter of a second's worth is kept for others */
    EXPECT_EQ(hammer(s, 2, "news.test/a", 5), 10 * CLIENTS);
    sim_finish(s);
}

TEST(a_flood_does_not_take_all_of_a_sites_requests) {
    struct sim *s = start(FILMS("limits = { requests = 20; };"));
    struct peer *good = client_open_at(s, 2, SITES_PORT);
    for (int i = 0; i < 10; i++) {
        hammer(s, 1, "films.test/a", 2);
        struct peer *bad = client_open_at(s, 1, SITES_PORT);
        while (await_served(s, ask_site(bad, "GET", "films.test/a", ""), &small)->head.status ==
               200)
            continue;
        EXPECT_EQ(await_reply(s, ask_site(good, "GET", "films.test/a", ""))->head.status, 200);
    }
    sim_finish(s);
}

/* Of `film` on each connection at once, from so many addresses. */
static tick_t download_time(struct sim *s, unsigned addresses) {
    struct peer *clients[CLIENTS];
    tick_t before = s->now;
    for (unsigned i = 0; i < CLIENTS; i++)
        clients[i] =
            ask_site(client_open_at(s, 1 + i % addresses, SITES_PORT), "GET", "films.test/a", "");
    for (size_t i = 0; i < CLIENTS; i++)
        EXPECT(carries(await_served(s, clients[i], &film), film.id, film.len));
    return s->now - before;
}

static bool is_about(tick_t time, uint64_t bytes, uint64_t per_second) {
    tick_t due = bytes * SECOND / per_second;
    return time > due * 97 / 100 && time < due * 103 / 100;
}

TEST(bandwidth_is_limited_for_a_client_and_for_a_site) {
    struct sim *s = start(FILMS("limits = { bandwidth = \"4M\"; };"));
    EXPECT(is_about(download_time(s, 3), CLIENTS * film.len, 4 * MIB));
    sim_set(s, "limits.client_bandwidth", "1M");
    EXPECT(is_about(download_time(s, 2), CLIENTS * film.len, 2 * MIB));
    EXPECT_EQ(STAT(s, tcp_retransmits), 0);
    expect_several_workers_used(s);
    sim_finish(s);
}

static tick_t hit_time(struct sim *s, unsigned address) {
    tick_t before = s->now;
    struct peer *client = client_open_at(s, address, SITES_PORT);
    EXPECT(carries(await_reply(s, ask_site(client, "GET", "films.test/a", "")), film.id, film.len));
    return s->now - before;
}

TEST(many_connections_get_a_client_no_more_of_a_sites_bandwidth) {
    for (int resets = 0; resets < 2; resets++) {
        struct sim *s =
            sim_start(&(struct sim_config){.more = FILMS("limits = { bandwidth = \"1M\"; };")});
        site_fetch(s, "films.test/a", "", &film);
        for (int i = 0; i < 1000; i++) {
            struct peer *bad =
                ask_site(client_open_at(s, 1, SITES_PORT), "GET", "films.test/a", "");
            sim_advance(s, 300);
            if (resets)
                peer_reset(bad);
        }
        EXPECT(hit_time(s, 2) < film.len * SECOND / MIB * (resets ? 11 : 22) / 10);
        sim_finish(s);
    }
}

TEST(a_debt_of_bandwidth_ends_with_the_limit_that_made_it) {
    struct sim *s = start(FILMS(""));
    site_fetch(s, "films.test/a", "", &film);
    sim_set(s, "limits.client_bandwidth", "10");
    ask_site(client_open_at(s, 1, SITES_PORT), "GET", "films.test/a", "");
    sim_advance(s, SECOND);
    sim_set(s, "limits.client_bandwidth", "10M");
    EXPECT(hit_time(s, 1) < SECOND / 10);
    sim_finish(s);
}

TEST(a_slow_pace_holds_for_http2_over_tls_and_ends_with_its_limit) {
    static char text[1024];
    const char *identity = make_identity("DNS:films.test", 1);
    snprintf(text, sizeof text,
             FILMS("certificate = \"%1$s\"; key = \"%1$s\";") "tls = { ticket_key = \"%1$s\"; };",
             identity);
    struct sim *s = start(text);
    struct h2_client *client = h2_client_open(s, &(struct tls_choice){.name = "films.test"});
    const struct asset asset = {3, 100000, FRESH, true};
    sim_set(s, "timeouts.stall", "1s");
    for (int is_limited = 1; is_limited >= 0; is_limited--) {
        sim_set(s, "limits.client_bandwidth", is_limited ? "1K" : "0");
        tick_t before = s->now;
        EXPECT(carries(h2_client_await(client, h2_client_get(client, "films.test/a", ""), &asset),
                       asset.id, asset.len));
        EXPECT(is_limited ? is_about(s->now - before, asset.len, KIB) : s->now - before < SECOND);
    }
    h2_client_free(client);
    sim_finish(s);
}

struct marks {
    uint64_t by_dscp[64];
};

static bool count_marks(struct parcel *parcel, void *context) {
    const uint8_t *ip = parcel->data + sizeof(struct ether_header);
    if (parcel->len > 1000)
        ((struct marks *)context)
            ->by_dscp[ip[0] >> 4 == 4 ? ip[1] >> 2 : (ip[0] & 15) << 2 | ip[1] >> 6]++;
    return true;
}

TEST(hits_and_misses_have_their_own_dscp) {
    for (unsigned kind = 0; kind < 4; kind++) {
        const struct asset asset = {1, kind % 2 == 0 ? 5000 : 200000, FRESH, true};
        struct sim *s = sim_start(
            &(struct sim_config){.ipv6 = kind >= 2, .more = "dscp = { hits = 46; misses = 9; };"});
        struct peer *client = client_open(s, 3128);
        for (int is_hit = 0; is_hit < 2; is_hit++) {
            struct marks marks = {0};
            s->from_cache.tap = count_marks;
            s->from_cache.tap_context = &marks;
            client_ask(client, "GET", "/a", "");
            EXPECT(carries(await_served(s, client, &asset), asset.id, asset.len));
            EXPECT(marks.by_dscp[is_hit ? 46 : 9] >= 3);
            EXPECT_EQ(marks.by_dscp[0] + marks.by_dscp[is_hit ? 9 : 46], 0);
        }
        sim_finish(s);
    }
}

static unsigned open_origin_connections(const struct sim *s) {
    unsigned count = 0;
    LIST_EACH(peer, &s->host.peers, struct peer, link)
        count += peer->is_origin && !peer->ended;
    return count;
}

static struct peer *miss_from(struct sim *s, unsigned address, unsigned number) {
    char url[32];
    snprintf(url, sizeof url, "films.test/%u/%u", address, number);
    return ask_site(client_open_at(s, address, SITES_PORT), "GET", url, "");
}

TEST(an_origin_never_has_more_fetches_or_connections_than_its_limit) {
    static const char *const limits[] = {"limits = { origin_fetches = 3; };" FILMS(""),
                                         FILMS("limits = { origin_connections = 3; };")};
    for (size_t kind = 0; kind < COUNT_OF(limits); kind++) {
        struct sim *s = start(limits[kind]);
        struct peer *clients[30], *asked[4];
        for (unsigned i = 0; i < COUNT_OF(clients); i++)
            clients[i] = miss_from(s, 1, i);
        for (size_t round = 0; round < COUNT_OF(clients) / 3; round++) {
            sim_advance(s, 50 * MILLISECOND);
            for (size_t i = 0; i < COUNT_OF(asked); i++)
                EXPECT_EQ((asked[i] = next_request(s)) != NULL, i < 3);
            EXPECT(kind == 0 || open_origin_connections(s) == 3);
            for (size_t i = 0; i < 3; i++)
                origin_serve(asked[i], &small);
        }
        for (size_t i = 0; i < COUNT_OF(clients); i++)
            EXPECT(carries(await_reply(s, clients[i]), small.id, small.len));
        EXPECT(STAT(s, origin_queued) >= 27);
        expect_several_workers_used(s);
        sim_finish(s);
    }
}

TEST(a_stalled_download_gives_its_permit_to_a_fetch_that_waits) {
    for (int is_stored = 0; is_stored < 2; is_stored++) {
        const struct asset large = {3, 10 * MIB, is_stored ? FRESH : UNSHARED, true};
        struct sim *s =
            sim_start(&(struct sim_config){.workers = 4,
                                           .memory = 128 * MIB,
                                           .more = "cache = { read_ahead = \"1M\"; };" FILMS(
                                               "limits = { origin_fetches = 3; };")});
        for (unsigned i = 0; i < 3; i++) {
            peer_pause(miss_from(s, 1, i), true);
            origin_serve(await_request(s), &large);
        }
        sim_advance(s, 3 * SECOND);
        EXPECT_EQ(STAT(s, origin_permits_reclaimed), 0);
        tick_t before = s->now;
        EXPECT(carries(await_served(s, miss_from(s, 2, 0), &small), small.id, small.len));
        EXPECT(s->now - before < SECOND / 2);
        EXPECT_EQ(STAT(s, origin_permits_reclaimed), 1);
        sim_finish(s);
    }
}

TEST(a_new_limit_on_connections_closes_those_that_are_in_use_as_they_finish) {
    struct sim *s = start(FILMS(""));
    for (unsigned most = 10, serial = 0; most > 0; most /= 2) {
        struct peer *clients[20];
        for (unsigned i = 0; i < COUNT_OF(clients); i++)
            clients[i] = miss_from(s, 1, serial++);
        sim_advance(s, 10 * MILLISECOND);
        char value[16];
        snprintf(value, sizeof value, "%u", most);
        sim_set(s, "limits.origin_connections", value);
        for (unsigned i = 0; i < COUNT_OF(clients); i++)
            await_served(s, clients[i], &small);
        for (unsigned i = 0; i < 2 * COUNT_OF(clients); i++)
            await_served(s, miss_from(s, 1, serial++), &small);
        sim_advance(s, 10 * MILLISECOND);
        EXPECT(open_origin_connections(s) <= most);
    }
    sim_finish(s);
}

TEST(a_flood_of_fetches_does_not_keep_another_client_from_a_limited_origin) {
    struct sim *s = start(FILMS("limits = { origin_fetches = 1; };"));
    for (unsigned i = 0; i < 200; i++)
        miss_from(s, 1, i);
    for (unsigned i = 0; i < 100; i++) /* the first few of each worker were not yet a flood */
        origin_serve(await_request(s), &small);
    miss_from(s, 2, 0);
    unsigned ahead = 0;
    for (struct peer *origin; !text_has((origin = await_request(s))->message.text, "/2/0"); ahead++)
        origin_serve(origin, &small);
    EXPECT(ahead <= 12);
    sim_finish(s);
}

TEST(the_wait_for_an_origin_is_bounded_and_a_crash_loses_no_permit) {
    struct sim *s = start(FILMS("limits = { origin_fetches = 1; origin_connections = 1; };"));
    miss_from(s, 1, 0);
    await_request(s);
    tick_t before = s->now;
    const struct message *reply = await_reply(s, miss_from(s, 1, 1));
    EXPECT(reply->head.status == 503 && text_has(reply->body, "at its limit"));
    EXPECT(s->now - before >= 10 * SECOND && s->now - before < 11 * SECOND);
    sim_crash_dataplane(s);
    EXPECT(carries(await_served(s, miss_from(s, 1, 2), &small), small.id, small.len));
    sim_finish(s);
}
